"""What the simulation studies share: running seeded cohorts on all cores, and summarising them."""

import warnings
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from ipwsurv import IpwsurvError, IpwsurvWarning, MsmFit

Record = dict[str, Any]


def record(name: str, fit: MsmFit, term: str, truth: float) -> Record:
    """One estimate, with its standard error and 95% interval."""
    return from_row(name, fit.tidy().loc[term], truth)


def from_row(name: str, row: pd.Series, truth: float) -> Record:
    """The same from a row of a tidy table."""
    return {
        "analysis": name,
        "truth": truth,
        **row[["estimate", "std_error", "conf_low", "conf_high"]],
    }


def simulate(one: Callable[[int], list[Record]], cohorts: int, label: str) -> pd.DataFrame:
    """Call `one` with the seeds 0, 1, ... Cohorts that warn are kept; both kinds are counted."""
    calls = (joblib.delayed(_guarded)(one, seed) for seed in range(cohorts))
    runs = list(tqdm(joblib.Parallel(-1, return_as="generator")(calls), label, cohorts))
    warned, failed = sum(run[1] for run in runs), sum(not run[0] for run in runs)
    print(f"\n{label}: {cohorts:,} cohorts, {failed} failed, {warned} with a warning\n")
    return pd.DataFrame([row for rows, _ in runs for row in rows])


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """Bias with its Monte Carlo error, the two standard errors, coverage and power."""
    error = records["estimate"] - records["truth"]
    groups = records.assign(
        error=error,
        square=error**2,
        covered=100 * records["truth"].between(records["conf_low"], records["conf_high"]),
        rejected=100 * ((records["conf_low"] > 0) | (records["conf_high"] < 0)),
    ).groupby("analysis", sort=False)
    spread, mean_se = groups["estimate"].std(), groups["std_error"].mean()
    return pd.DataFrame(
        {
            "truth": groups["truth"].first(),
            "bias": groups["error"].mean(),
            "Monte Carlo SE": groups["error"].sem(),
            "empirical SD": spread,
            "mean SE": mean_se,
            "SE / SD": mean_se / spread,
            "coverage %": groups["covered"].mean(),
            "rejects 0 %": groups["rejected"].mean(),
            "root MSE": np.sqrt(groups["square"].mean()),
        }
    )


def show(table: pd.DataFrame) -> None:
    """Print a table as Markdown."""
    print("| " + " | ".join([str(table.index.name), *table.columns]) + " |")
    print("|---" * (len(table.columns) + 1) + "|")
    for name, row in table.iterrows():
        cells = [f"{value:.1f}" if "%" in str(c) else f"{value:.4f}" for c, value in row.items()]
        print("| " + " | ".join([str(name), *cells]) + " |", flush=True)


def _guarded(one: Callable[[int], list[Record]], seed: int) -> tuple[list[Record], bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rows = one(seed)
        except IpwsurvError:
            rows = []
    return rows, any(issubclass(warning.category, IpwsurvWarning) for warning in caught)
