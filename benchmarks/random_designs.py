"""Compare random analyses with R: their weights, coefficients and robust standard errors.

Usage: python benchmarks/random_designs.py [number of designs, by default 300]

Design j is drawn from seed j. random_designs.R computes the same analyses from the same rows, with
glm, multinom, polr, coxph and sandwich. The exit status is 1 unless each design agrees or is
refused by both.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from ipwsurv import IpwsurvError, IpwsurvWarning, ipw_weights, msm_cox, msm_glm

TOLERANCE = 1e-6
"""Relative for weights and standard errors, and in standard errors for coefficients."""

LINKS = ["logit", "probit", "cloglog"]
BASELINE = [
    "V",
    "V + g",
    "V*g",
    "g/V",
    "V %in% g",
    "poly(V, 2)",
    "scale(V, center=FALSE)",
    "relevel(factor(dose), ref=2)",
    "as.numeric(factor(dose)) + V",
    "cut(V, quantile(V, c(0, 0.4, 1)), include.lowest=TRUE)",
    "factor(g, levels=c('c', 'a', 'b'), labels=c('x', 'y', 'y'))",
    "log(dose, 2) + I(V^2)",
]
CONFOUNDERS = [
    "L",
    "L + I(L^2)",
    "ns(L, df=3)",
    "bs(L, df=3, degree=1)",
    "rcs(L, knots=c(-1, 0, 1))",
    "pmax(L, M, 0)",
    "pmin(L, 1) + round(M, 1)",
    "(L + M + dose)^2",
    "ifelse(L > median(L), M, 0)",
    "cut(L, c(-Inf, -0.5, 0.5, Inf), right=FALSE)",
    "L + lag(L, fill=0)",
    "cumavg(L) + I(M > 0 & L < 1)",
]
TIMES = ["month", "log(month + 1)", "poly(month, 2)", "ns(month, df=2)", "factor(pmin(month, 2))"]
UNDEFINED = ["log(L)", "cut(L, c(-1, 0, 1))", "relevel(factor(g), ref='z')", "poly(dose, 3)"]
GLMS = [
    ("Y", "gaussian", "identity"),
    ("Y", "gaussian", "log"),
    ("N", "poisson", "log"),
    *(("B", "binomial", link) for link in LINKS),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def simulate(rng, kind, family):
    """Subject-periods in random order. The outcomes of a censored row are missing."""
    n, periods = rng.integers(400, 700), rng.integers(4, 8)
    subjects = pd.DataFrame(
        {
            "id": np.arange(n),
            "V": rng.normal(size=n),
            "g": rng.choice(list("abc"), n),
            "dose": rng.choice([10, 20, 40], n),
            "sex": rng.integers(2, size=n),
            "site": rng.integers(3, size=n),
            "s": rng.choice([1, 1.5, 3], n),
        }
    )
    a, confounder, present, rows = np.zeros(n), rng.normal(size=n), np.ones(n, bool), []
    for month in range(periods):
        confounder = 0.6 * confounder - 0.2 * np.tanh(a) + rng.normal(0, 0.8, n)
        latent = 0.4 * confounder + 0.2 * subjects["V"].to_numpy() + rng.logistic(size=n)
        if family == "gaussian":
            drawn = latent / 2
        else:
            drawn = np.digitize(latent, [1.0] if family == "binomial" else [-0.5, 0.8])
        if kind == "initiation":
            a = np.maximum(a, drawn)
        elif kind != "baseline" or month == 0:
            a = drawn
        risk = 0.3 * confounder - 0.2 * a
        lost = rng.random(n) < expit(-2.3 + 0.4 * confounder)
        outcomes = {
            "D": rng.random(n) < expit(risk - 2.2),
            "B": rng.random(n) < expit(risk),
            "N": rng.poisson(np.exp(risk)),
            "Y": 5 + risk + rng.normal(size=n),
        }
        period = subjects.assign(
            month=month,
            stop=month + np.where(outcomes["D"], rng.choice([0.5, 1], n), 1),
            L=confounder,
            M=rng.normal(size=n),
            E=(rng.random(n) < 0.8).astype(int),
            years=rng.uniform(0.7, 1.3, n),
            A=a,
            C=lost.astype(int),
            **{name: np.where(lost, np.nan, y) for name, y in outcomes.items()},
        )
        rows.append(period[present])
        present = present & ~lost & ~outcomes["D"]
    return pd.concat(rows).round(6).sample(frac=1, random_state=rng).reset_index(drop=True)


def draw_process(rng, kind, family, baseline):
    """The arguments of one call of `ipw_weights`."""
    first_row = kind == "baseline"
    terms = [baseline] if first_row else [baseline, pick(rng, TIMES)]
    terms += {"repeated": ["lag(A, fill=0)"], "censoring": ["A"]}.get(kind, [])
    if family != "multinomial" and rng.random() < 0.2:
        terms.append("offset(log(years))")
    top = f"{'C' if kind == 'censoring' else 'A'} ~ {' + '.join(terms)}"
    confounders = [c for c in CONFOUNDERS if not (first_row and "lag" in c)]
    confounders = [c for c in confounders if not ("dose" in c and "dose" in baseline)]
    return {
        "numerator": top if family == "gaussian" or rng.random() < 0.8 else None,
        "denominator": f"{top} + {pick(rng, UNDEFINED if rng.random() < 0.02 else confounders)}",
        "kind": kind,
        "family": family,
        "link": pick(rng, LINKS) if family in ("binomial", "ordinal") else "logit",
        "by": pick(rng, [None, None, "sex", "site == 0"]),
        "eligible": pick(rng, [None, None, "E", "M > -1 | site == 1"]),
    }


def draw_outcome(rng, baseline):
    form = pick(rng, ["pooled", "cox", "glm"])
    right = f"{pick(rng, ['A', 'cum(A)', 'A*sex', 'A + lag(A, fill=0)'])} + {baseline}"
    right += pick(rng, ["", "", " + offset(log(years))"])
    if form == "pooled":
        return {"form": form, "formula": f"D ~ {right} + {pick(rng, TIMES)}"}
    if form == "cox":
        right += pick(rng, ["", " + strata(site)", " + strata(site, E)"])
        ties = pick(rng, ["breslow", "efron"])
        return {"form": form, "formula": f"Surv(month, stop, D) ~ {right}", "ties": ties}
    y, family, link = pick(rng, GLMS)
    rows = pick(rng, ["all", "last"])
    return {"form": form, "formula": f"{y} ~ {right}", "family": family, "link": link, "rows": rows}


def draw_design(seed):
    rng = np.random.default_rng(seed)
    kind = pick(rng, ["initiation", "repeated", "baseline", "censoring"])
    family = "binomial"
    if kind in ("repeated", "baseline"):
        family = pick(rng, ["binomial", "multinomial", "ordinal", "gaussian"])
    baseline = pick(rng, BASELINE)
    processes = [draw_process(rng, kind, family, baseline)]
    if kind != "censoring" and rng.random() < 0.5:
        processes.append(draw_process(rng, "censoring", "binomial", baseline))
    design = {
        "processes": processes,
        "sampling_weights": "s" if family != "gaussian" and rng.random() < 0.2 else None,
        "outcome": draw_outcome(rng, baseline),
    }
    return design, simulate(rng, kind, family)


def analyse(design, data):
    """Our numbers, or the reason for refusing."""
    outcome = dict(design["outcome"])
    model = msm_glm if outcome.pop("form") == "glm" else msm_cox
    shared = {"data": data, "id": "id", "time": "month"}
    try:
        weights, *others = (
            ipw_weights(**process, **shared, sampling_weights=design["sampling_weights"])
            for process in design["processes"]
        )
        for other in others:
            weights = weights * other
        fit = model(weights=weights, **outcome)
    except IpwsurvError as error:
        return {"refused": str(error)}
    return {"weights": weights.weights, "coefficients": fit.params, "se": fit.bse}


def differences(ours, theirs):
    """The largest for each kind of number."""
    found = {}
    for name, unit in (("weights", "weights"), ("coefficients", "se"), ("se", "se")):
        a, b, scale = (np.array(x, dtype=float) for x in (ours[name], theirs[name], theirs[unit]))
        found[name] = np.max(np.abs(a - b) / scale) if a.shape == b.shape else np.inf
    return found


def features(design):
    outcome = design["outcome"]
    found = {
        " ".join(["outcome", *(v for k, v in outcome.items() if k not in ("formula", "rows"))])
    }
    found |= {f"outcome {word}" for word in ("strata", "offset") if word in outcome["formula"]}
    for process in design["processes"]:
        found |= {f"weights {process[name]}" for name in ("kind", "family", "link")}
        found |= {f"weights {name}" for name in ("by", "eligible") if process[name]}
    return found | ({"weights sampled"} if design["sampling_weights"] else set())


def main(number):
    warnings.simplefilter("ignore", IpwsurvWarning)  # Random analyses need not be sound.
    designs, results = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seed in range(number):
            design, data = draw_design(seed)
            data.to_csv(folder / f"{seed}.csv", index=False)
            designs.append(design)
            results.append(analyse(design, data))
        (folder / "designs.json").write_text(json.dumps(designs))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        from_r = json.loads((folder / "results.json").read_text())

    verdicts, covered, largest = Counter(), Counter(), Counter()
    for seed, (design, ours, theirs) in enumerate(zip(designs, results, from_r, strict=True)):
        refusals = [result.get("refused") for result in (ours, theirs)]
        found = {} if any(refusals) else differences(ours, theirs)
        if all(refusals):
            verdicts["refused by both"] += 1
            print(f"Design {seed} is refused by both: {refusals[0][:60]}... R: {refusals[1]}")
        elif found and all(value < TOLERANCE for value in found.values()):
            verdicts["agree"] += 1
            covered.update(features(design))
            largest |= Counter(found)
        else:
            verdicts["disagree"] += 1
            print(f"Design {seed} disagrees: {found or refusals}\n  {design}")
    print(pd.Series(covered).sort_index().to_string(), end="\n\n")
    for name, value in largest.items():
        print(f"Largest difference in {name} among those that agree: {value:.1e}")
    print(f"{number} designs:", ", ".join(f"{n} {verdict}" for verdict, n in verdicts.items()))
    return int(verdicts["disagree"] > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 300))
