"""Speed and memory beside our peers in one run, after checking that all give the same answer.

Run `python benchmarks/speed.py` on an idle machine, with the `benchmarks` extra installed. R is
included if `Rscript` has the packages survival and sandwich. Each time is the best of several.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import zidovudine
from glum import GeneralizedLinearRegressor
from threadpoolctl import threadpool_limits

from ipwsurv import datasets, msm_cox
from ipwsurv.formula.splines import harrell_basis


def timed(work: Callable[[], Any], runs: int = 5) -> tuple[float, Any]:
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def report(work: str, figure: str, target: str = "") -> None:
    print(f"| {work} | {figure} | {target} |", flush=True)


def against(work: str, ours: float, theirs: float, target: str = "") -> None:
    report(work, f"{theirs / ours:.1f} times faster ({ours:.3f} s against {theirs:.2f} s)", target)


def cohort(n: int) -> pd.DataFrame:
    """In double precision throughout, as a file from SAS would give it."""
    return datasets.zidovudine(n, seed=1).astype(float)


def with_spline(data: pd.DataFrame) -> pd.DataFrame:
    knots = np.percentile(data["MONTH"], [5, 27.5, 50, 72.5, 95], method="averaged_inverted_cdf")
    _, first, second, third = harrell_basis(data["MONTH"].to_numpy(), knots)
    return data.assign(S1=first, S2=second, S3=third)


def on_ready_matrices(data: pd.DataFrame, fit: Callable[..., Any]) -> tuple[float, float]:
    """The time of a peer's five fits alone, and its coefficient of treatment."""
    baseline = [*zidovudine.BASELINE, "MONTH", "S1", "S2", "S3"]
    untreated = (data.groupby("ID")["A"].shift(fill_value=0) == 0).to_numpy()
    everyone, logs, seconds = np.ones(len(data), dtype=bool), np.zeros(len(data)), 0.0

    def one(y: str, terms: list[str], rows: Any, weights: Any = None) -> tuple[Any, Any]:
        nonlocal seconds
        x, response = data.loc[rows, terms].to_numpy(), data.loc[rows, y].to_numpy()
        spent, coef = timed(lambda: fit(x, response, weights), 3)
        seconds += spent
        return coef, 1 / (1 + np.exp(-coef[0] - x @ coef[1:]))

    for sign, terms in ((1, baseline), (-1, baseline + zidovudine.VARYING)):
        p = one("A", terms, untreated)[1]
        logs[untreated] += sign * np.log(np.where(data["A"][untreated] == 1, p, 1 - p))
        logs += sign * np.log(1 - one("C", ["A", *terms], everyone)[1])
    weights, seen = np.exp(pd.Series(logs).groupby(data["ID"]).cumsum()), data["D"].notna()
    coef = one("D", ["A", *baseline], seen, weights[seen].to_numpy())[0]
    return seconds, coef[1]


def by_glum(x: Any, y: Any, weights: Any) -> Any:
    model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8)
    model.fit(x, y, sample_weight=weights)
    return np.append(model.intercept_, model.coef_)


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


def peers(data: pd.DataFrame) -> None:
    ours, fit = timed(lambda: zidovudine.analysis(data))
    ready = with_spline(data)
    for name, peer, target in (("glum", by_glum, "3"), ("statsmodels", by_statsmodels, "6")):
        seconds, coef = on_ready_matrices(ready, peer)
        np.testing.assert_allclose(coef, fit.params["A"], atol=1e-5)
        against(f"Five models, against {name} on ready matrices", ours, seconds, target)
    if shutil.which("Rscript") is None:
        report("R", "not installed")
        return
    early = ready["D"].fillna(0) * np.random.default_rng(1).integers(1, 999, len(ready)) / 1000
    ready = ready.assign(w=fit.weights.weights, STOP=ready["MONTH"] + 1)
    ready["EXACT"] = (ready["STOP"] - early).round(3)
    work = [("Five models, against R's glm and sandwich", ours, fit, "")]
    for label, stop in (("monthly", "STOP"), ("exact", "EXACT")):
        formula = zidovudine.COX.replace("STOP", stop)
        seconds, cox = timed(lambda f=formula: msm_cox(f, "w", data=ready, id="ID"))
        work.append((f"Weighted Cox model, {label} times, against coxph", seconds, cox, "15"))
    for (name, seconds, mine, target), (theirs, *numbers) in zip(work, in_r(ready), strict=True):
        np.testing.assert_allclose([mine.params["A"], mine.bse["A"]], numbers, atol=1e-5)
        against(name, seconds, theirs, target)


def bootstrap(data: pd.DataFrame) -> None:
    with threadpool_limits(1):
        first, fit = timed(lambda: zidovudine.analysis(data))
        one = timed(lambda: fit.bootstrap(200, seed=1, progress=False), 1)[0]
    figure = f"{one / 200 / first:.2f} of the first fit ({one / 200:.3f} s against {first:.3f} s)"
    report("One bootstrap replicate, on one core", figure, "0.5")
    two = timed(lambda: fit.bootstrap(200, seed=1, jobs=2, progress=False), 1)[0]
    figure = f"{one / two:.2f} times the throughput ({two:.1f} s against {one:.1f} s)"
    report("200 replicates on two workers, their start included", figure, "1.7")


def scaling(data: pd.DataFrame) -> None:
    large = cohort(21_780)
    small_time, large_time = (
        timed(lambda d=d: zidovudine.analysis(d), 3)[0] for d in (data, large)
    )
    rows = len(large) / len(data)
    report(f"{rows:.1f} times the rows", f"{large_time / small_time:.1f} times the time", "12")
    tracemalloc.start()
    fit = zidovudine.analysis(large)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    widest = 8 * len(large) * max(len(model.params) for model in fit.weights.models.values())
    figure = f"{peak / widest:.2f} of the widest design matrix ({peak / 1e6:.0f} MB)"
    report(f"Peak memory above the input, {len(large):,} rows", figure, "2")


def importing() -> None:
    def seconds(modules: str) -> float:
        return timed(lambda: subprocess.run([sys.executable, "-c", f"import {modules}"]), 9)[0]

    extra = seconds("ipwsurv") - seconds("pandas, scipy, formulaic")
    report("`import ipwsurv`", f"{extra:.2f} s more than pandas, SciPy and formulaic", "0.2")


if __name__ == "__main__":
    print("| Work | Measured | Target |\n|---|---|---|")
    men = cohort(2178)
    peers(men)
    bootstrap(men)
    scaling(men)
    importing()
