"""Speed and memory beside our peers in one run, after checking that all give the same answer.

Run `python benchmarks/speed.py` on an idle machine, with the `benchmarks` extra installed. R is
included if `Rscript` has the packages survival and sandwich. Each time is the best of several,
and a peer takes turns with us. `python benchmarks/speed.py large` runs only the five models on
1.4 million rows, against glum.
"""

import compileall
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import zidovudine
from glum import GeneralizedLinearRegressor
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import ipwsurv
from ipwsurv import datasets, msm_cox
from ipwsurv.formula.splines import harrell_basis


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def in_turn(*works: Callable[[], Any], rounds: int = 7) -> list[tuple[float, Any]]:
    """The best time of each, taking turns so that a slow spell of the machine hits all alike."""
    runs = [[timed(work) for work in works] for _ in range(rounds)]
    return [min(column, key=lambda run: run[0]) for column in zip(*runs, strict=True)]


def report(work: str, figure: str, target: str = "") -> None:
    print(f"| {work} | {figure} | {target} |", flush=True)


def against(work: str, ours: float, theirs: float, target: str = "") -> None:
    report(work, f"{theirs / ours:.1f} times faster ({ours:.3f} s against {theirs:.2f} s)", target)


def cohort(n: int) -> pd.DataFrame:
    """In double precision throughout, as a file from SAS would give it."""
    return datasets.zidovudine(n, seed=1).astype(float)


def jittered(data: pd.DataFrame) -> pd.DataFrame:
    """Every covariate continuous. Those of baseline stay constant within a subject."""
    random, (subject, ids) = np.random.default_rng(1), pd.factorize(data["ID"])
    noise = {name: random.normal(0, 0.1, len(ids))[subject] for name in zidovudine.BASELINE}
    noise |= {name: random.normal(0, 0.1, len(data)) for name in zidovudine.VARYING}
    return data.assign(**{name: data[name] + values for name, values in noise.items()}).copy()


def with_spline(data: pd.DataFrame) -> pd.DataFrame:
    knots = np.percentile(data["MONTH"], [5, 27.5, 50, 72.5, 95], method="averaged_inverted_cdf")
    _, first, second, third = harrell_basis(data["MONTH"].to_numpy(), knots)
    return data.assign(S1=first, S2=second, S3=third)


def ready_matrices(data: pd.DataFrame, weights: pd.Series) -> list[tuple[Any, Any, Any]]:
    """Columns, response and weights of the five models, in the order of ours."""
    baseline = [*zidovudine.BASELINE, "MONTH", "S1", "S2", "S3"]
    untreated = data[data.groupby("ID")["A"].shift(fill_value=0) == 0]
    seen = data.assign(w=weights).dropna(subset="D")
    return [
        (rows[terms].to_numpy(), rows[y].to_numpy(), rows["w"].to_numpy() if y == "D" else None)
        for rows, y, terms in (
            (untreated, "A", baseline),
            (untreated, "A", baseline + zidovudine.VARYING),
            (data, "C", ["A", *baseline]),
            (data, "C", ["A", *baseline, *zidovudine.VARYING]),
            (seen, "D", ["A", *baseline]),
        )
    ]


def by_glum(x: Any, y: Any, weights: Any) -> Any:
    model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8)
    model.fit(x, y, sample_weight=weights)
    return np.append(model.intercept_, model.coef_)


def by_glum_alone(x: Any, y: Any, weights: Any) -> Any:
    """On one thread, which on few cores can be the faster."""
    with threadpool_limits(1):
        return by_glum(x, y, weights)


def by_statsmodels(x: Any, y: Any, weights: Any) -> Any:
    model = sm.GLM(y, sm.add_constant(x), sm.families.Binomial(), var_weights=weights)
    return model.fit().params


def in_r(data: pd.DataFrame) -> list[list[float]]:
    """Seconds, coefficient and standard error of each piece of work in peers.R."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        data.to_csv(path, index=False, na_rep="NA")
        script = Path(__file__).with_name("peers.R")
        command = ["Rscript", script, path, " + ".join(zidovudine.BASELINE), zidovudine.L]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [[float(word) for word in line.split()] for line in lines.splitlines()]


def python_peer(
    work: str, data: pd.DataFrame, peer: Callable[..., Any], target: str, rounds: int = 7
) -> None:
    fit = zidovudine.analysis(data)
    matrices = ready_matrices(with_spline(data), fit.weights.weights)
    (ours, _), (theirs, coefficients) = in_turn(
        lambda: zidovudine.analysis(data), lambda: [peer(*m) for m in matrices], rounds=rounds
    )
    for model, coef in zip([*fit.weights.models.values(), fit], coefficients, strict=True):
        np.testing.assert_allclose(coef, model.params, atol=1e-5)
    against(work, ours, theirs, target)


def large_cohort(small: pd.DataFrame) -> None:
    large = cohort(21_780)
    for kind, make, target in (("continuous", jittered, "6"), ("indicator", pd.DataFrame, "")):
        data = make(large)
        work = f"Five models, {len(data):,} rows of {kind} covariates, against glum"
        python_peer(work, data, by_glum, target, rounds=5 if target else 1)
        if target:
            python_peer(f"{work} on one thread", data, by_glum_alone, "", 1)
        scaling(make(small), data)


def r_peers(data: pd.DataFrame) -> None:
    if shutil.which("Rscript") is None:
        report("R", "not installed")
        return
    early = data["D"].fillna(0) * np.random.default_rng(1).integers(1, 999, len(data)) / 1000
    ready = with_spline(data).assign(
        w=zidovudine.analysis(data).weights.weights, STOP=data["MONTH"] + 1
    )
    ready["EXACT"] = (ready["STOP"] - early).round(3)
    exact = zidovudine.COX.replace("STOP", "EXACT")
    works = {
        "Five models, against R's glm and sandwich": lambda: zidovudine.analysis(data),
        "Weighted Cox model, against coxph": lambda: msm_cox(
            zidovudine.COX, "w", data=ready, id="ID"
        ),
        "The same with exact event times": lambda: msm_cox(exact, "w", data=ready, id="ID"),
    }
    before, theirs, after = in_turn(*works.values()), in_r(ready), in_turn(*works.values())
    for name, (first, fit), (seconds, *numbers), (second, _), target in zip(
        works, before, theirs, after, ("", "15", ""), strict=True
    ):
        np.testing.assert_allclose([fit.params["A"], fit.bse["A"]], numbers, atol=1e-5)
        against(name, min(first, second), seconds, target)


def bootstrap(data: pd.DataFrame) -> None:
    fit = zidovudine.analysis(data)
    with threadpool_limits(1):
        (first, _), (ten, _) = in_turn(
            lambda: zidovudine.analysis(data), lambda: fit.bootstrap(10, 1, progress=False)
        )
    figure = f"{ten / 10 / first:.2f} of the first fit ({ten / 10:.3f} s against {first:.3f} s)"
    report("One bootstrap replicate, on one core", figure, "0.5")

    def on(jobs: int, restart: bool) -> Any:
        if restart:
            get_reusable_executor().shutdown()
        return fit.bootstrap(200, 1, jobs, progress=False)

    works = partial(on, 1, False), partial(on, 2, True), partial(on, 2, False)
    one, cold, warm = (seconds for seconds, _ in in_turn(*works, rounds=3))
    for label, two in (("that are running", warm), ("their start included", cold)):
        figure = f"{one / two:.2f} times the throughput ({two:.1f} s against {one:.1f} s)"
        report(f"200 replicates on two workers, {label}", figure, "1.7")


def scaling(data: pd.DataFrame, large: pd.DataFrame) -> None:
    (small_time, _), (large_time, _) = in_turn(
        lambda: zidovudine.analysis(data), lambda: zidovudine.analysis(large), rounds=3
    )
    rows = len(large) / len(data)
    report(f"{rows:.1f} times the rows", f"{large_time / small_time:.1f} times the time", "12")
    tracemalloc.start()
    fit = zidovudine.analysis(large)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    widest = 8 * len(large) * max(len(model.params) for model in fit.weights.models.values())
    figure = f"{peak / widest:.2f} of the widest design matrix ({peak / 1e6:.0f} MB)"
    report(f"Peak memory above the input, {len(large):,} rows", figure, "1")


def importing() -> None:
    """From compiled bytecode, which pip writes when it installs."""
    compileall.compile_dir(Path(ipwsurv.__file__).parent, quiet=1)
    (ours, _), (theirs, _) = in_turn(
        *(
            partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)
            for modules in ("ipwsurv", "pandas, scipy, formulaic")
        )
    )
    extra = ours - theirs
    report("`import ipwsurv`", f"{extra:.2f} s more than pandas, SciPy and formulaic", "0.2")


if __name__ == "__main__":
    print("| Work | Measured | Target |\n|---|---|---|")
    men = cohort(2178)
    large_cohort(men)
    if sys.argv[1:] != ["large"]:
        python_peer("Five models, against glum on ready matrices", men, by_glum, "3")
        python_peer("Five models, against statsmodels on ready matrices", men, by_statsmodels, "6")
        r_peers(men)
        bootstrap(men)
        importing()
