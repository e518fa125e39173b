"""Bias, coverage and width of g-estimates, over simulated cohorts of 1,498 subjects.

    python benchmarks/snaft_simulation.py [--cohorts 500] [--parts one two variants]

Cohort i of every scenario has seed i. The output is the Markdown of docs/g-estimation.md.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv import IpwsurvError, IpwsurvWarning, datasets, ipw_weights, snaft
from ipwsurv.snaft.steps import solve_steps

TREATMENT = "A ~ cd4 + logvl + ns(start, 5)"
CENSORING = "C ~ A + cd4 + logvl"
EFFECTS = (0.5, 0.0, -0.9)
TWO = {"A": -0.5, "A:B": -0.5}
VARIANTS = {
    "max_follow_up=4": {"max_follow_up": 4},
    "horizon=3": {"horizon": 3},
    "ignorable_admin=5.25": {
        "ignorable_admin": 5.25,
        "censoring": "C ~ C(visit) + (A + cd4 + logvl):C(visit >= 3)",
    },
}


def fit(data, terms="A", **options):
    options = {"admin": "K", "censoring": CENSORING, **options}
    return snaft(f"Surv(start, stop, D) ~ {terms}", TREATMENT, data, "id", **options)


def records(result, truth, **labels):
    limits = result.conf_int()
    joint = result.score(truth).pvalue >= 0.05
    return [
        {**labels, "term": term, "truth": value, "estimate": result.params[term], "joint": joint}
        | {"low": limits.loc[term, 0], "high": limits.loc[term, 1]}
        for term, value in truth.items()
    ]


def without_artificial_censoring(data, result):
    """The paper's biased approach: only subjects with an event, and H in place of Delta."""
    at_0, at_log_2 = result.counterfactuals(0), result.counterfactuals(np.log(2))
    cases = data[data.groupby("id")["D"].transform("max") == 1]
    model = ipw_weights(None, f"{TREATMENT} + K", cases, "id", "visit").models["denominator"]
    value = at_0["W"] * (cases["A"] - model.predict())
    treated = at_log_2["H"] - at_0["H"]  # H is linear in exp(psi)
    return np.log(-(value * (at_0["H"] - treated)).sum() / (value * treated).sum())


def without_weights(result):
    """The same equation with W = 1 for everyone who was not lost."""
    equation, fitted = result._analysis.equation, result._analysis.nuisance.fitted
    unweighted = replace(equation, weighted_residual=fitted.residual[equation.trials.rows])
    return solve_steps(unweighted, result._box).estimate[0]


def performance(group):
    sd, width = group["estimate"].std(), group["high"] - group["low"]
    finite = np.isfinite(width)
    return pd.Series(
        {
            "fits": len(group),
            "bias": (group["estimate"] - group["truth"]).mean(),
            "its MC SE": sd / np.sqrt(len(group)),
            "SD": sd,
            "coverage": group["truth"].between(group["low"], group["high"]).mean(),
            "joint coverage": group["joint"].mean(),
            "width / 3.92 SD": width[finite].mean() / (3.92 * sd),
            "unbounded": (~finite).sum(),
        }
    )


def show(frame):
    frame = frame.reset_index()
    print("| " + " | ".join(frame.columns) + " |\n" + "|---" * frame.shape[1] + "|")
    for row in frame.itertuples(index=False):
        cells = [v if isinstance(v, str) else f"{v:.{0 if v == int(v) else 3}f}" for v in row]
        print("| " + " | ".join(cells) + " |")
    print(flush=True)


def summarise(rows, by):
    frame = pd.DataFrame(rows)
    return frame.groupby(by, sort=False)[list(frame.columns)].apply(performance)


def one(cohorts):
    rows, others = [], []
    for effect in EFFECTS:
        for seed in range(cohorts):
            data = datasets.haart_nested(seed=seed, effect=effect)
            for vcov in ("robust", "adjusted"):
                result = fit(data, vcov=vcov)
                rows += records(result, {"A": effect}, psi=f"{effect:g}", vcov=vcov)
            others.append(
                {
                    "psi": f"{effect:g}",
                    "bias, no artificial censoring": without_artificial_censoring(data, result)
                    - effect,
                    "bias, no censoring weights": without_weights(result) - effect,
                    "several roots": len(result.roots) > 1,
                    "their spread": np.ptp(result.roots["psi"]) or np.nan,
                    "Weibull shape": result.weibull()["shape"],
                }
            )
    show(summarise(rows, ["psi", "vcov"]).drop(columns="joint coverage"))
    show(pd.DataFrame(others).groupby("psi", sort=False).mean().fillna(0))


def two(cohorts):
    rows = []
    for seed in range(cohorts):
        data = datasets.haart_nested(seed=seed, effect=TWO["A"], modification=TWO["A:B"])
        for vcov in ("robust", "adjusted"):
            try:
                rows += records(fit(data, "A + A:B", vcov=vcov), TWO, vcov=vcov)
            except IpwsurvError as error:
                print(f"seed {seed}, {vcov}: {error}")
    show(summarise(rows, ["term", "vcov"]))


def variants(cohorts):
    rows = []
    for seed in range(cohorts):
        data = datasets.haart_nested(seed=seed)
        for name, options in VARIANTS.items():
            rows += records(fit(data, vcov="adjusted", **options), {"A": -0.9}, variant=name)
    show(summarise(rows, ["variant"]).drop(columns="joint coverage"))


if __name__ == "__main__":
    parts = {"one": one, "two": two, "variants": variants}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cohorts", type=int, default=500)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", IpwsurvWarning)
    for part in arguments.parts:
        parts[part](arguments.cohorts)
