"""`snaft` against refitting the logistic model at each of the paper's 601 grid points.

    OMP_NUM_THREADS=1 python benchmarks/snaft_speed.py

`snaft` is timed from the DataFrame to the interval, with its checks and both models. The grid
search is given its design matrix and its column W * Delta for free: only the fits are timed.
"""

import platform
from statistics import median
from time import perf_counter

import numpy as np
import statsmodels.api as sm

from ipwsurv import datasets, snaft

COVARIATES = ["age", "cd4", "logvl", "start", "K"]
GRID = np.linspace(-3, 3, 601)


def estimate(data, vcov):
    begun = perf_counter()
    fit = snaft(
        "Surv(start, stop, D) ~ A",
        f"A ~ {' + '.join(COVARIATES)}",
        data,
        "id",
        admin="K",
        censoring="C ~ A + cd4 + logvl",
        vcov=vcov,
    )
    fit.conf_int()
    return perf_counter() - begun, fit


def grid_search(data, fit):
    modelled = fit.counterfactuals()["modelled"]
    x, y = (
        sm.add_constant(data.loc[modelled, COVARIATES]).to_numpy(),
        data["A"][modelled].to_numpy(),
    )
    fitters = {
        "Logit": lambda x: sm.Logit(y, x).fit(disp=0),
        "GLM": lambda x: sm.GLM(y, x, family=sm.families.Binomial()).fit(),
    }
    seconds, coefficients = dict.fromkeys(fitters, 0.0), []
    for psi in GRID:
        rows = fit.counterfactuals(psi)[modelled]
        design = np.column_stack([x, rows["W"] * rows["Delta"]])
        for name, fitter in fitters.items():
            begun = perf_counter()
            coefficient = fitter(design).params[-1]
            seconds[name] += perf_counter() - begun
        coefficients.append(coefficient)
    return seconds, GRID[np.argmin(np.abs(coefficients))]


if __name__ == "__main__":
    data = datasets.haart_nested(seed=1)
    fit = estimate(data, "robust")[1]  # the first call also imports
    theirs, root = grid_search(data, fit)
    print(f"{platform.machine()}, Python {platform.python_version()}, {len(data):,} rows")
    print(f"psi: {fit.params['A']:.4f} by snaft, {root:.2f} on the grid")
    for vcov in ("robust", "adjusted"):
        ours = median(estimate(data, vcov)[0] for _ in range(21))
        ratios = [f"1/{s / ours:.0f} of 601 {name} fits ({s:.1f} s)" for name, s in theirs.items()]
        print(f"{vcov}: {1000 * ours:.1f} ms; {'; '.join(ratios)}")
