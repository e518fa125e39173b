"""The paper's appendix written out row by row, with statsmodels for the two logistic models."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

from ipwsurv import IpwsurvWarning, snaft

TREATMENT = ["cd4", "logvl", "start"]
CENSORING = ["A", "cd4", "logvl"]
MODELS = {"treatment": "A ~ cd4 + logvl + start", "censoring": "C ~ A + cd4 + logvl"}


def fit(data, terms="A", **options):
    """The same models in `snaft`, without the warnings that small samples draw."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IpwsurvWarning)
        options = {**MODELS, "id": "id", "admin": "K", **options}
        return snaft(f"Surv(start, stop, D) ~ {terms}", data=data, **options)


def six_subjects():
    columns = {"id": list("ijklmn"), "A": [0, 0, 0, 1, 1, 1], "start": 0}
    return pd.DataFrame({**columns, "stop": [3, 5, 5, 2, 4, 5], "D": [1, 0, 0, 1, 1, 0]})


def logistic(data, response, columns, rows, weight):
    x = sm.add_constant(data[columns].astype(float))
    family = sm.families.Binomial()
    model = sm.GLM(data[response][rows], x[rows], family=family, var_weights=weight[rows])
    return model.fit(tol=1e-13).predict(x).where(rows)


def residuals_and_weights(data, kind="initiation", weight=None):
    weight = pd.Series(1.0, data.index) if weight is None else weight
    previous = data.groupby("id")["A"].shift(fill_value=0)
    rows = {"initiation": previous == 0, "repeated": previous >= 0, "baseline": data["visit"] == 0}
    columns = TREATMENT + ["K"] * (data["K"].nunique() > 1)
    columns = [name for name in columns if data[name][rows[kind]].nunique() > 1]
    residual = (data["A"] - logistic(data, "A", columns, rows[kind], weight)).fillna(0)
    exposed = (data["D"] == 0) & (data["stop"] < data["K"])
    staying = (1 - logistic(data, "C", CENSORING, exposed, weight)).fillna(1)
    onward = staying[::-1].groupby(data["id"]).cumprod()[::-1]
    return residual, (1 - data.groupby("id")["C"].transform("max")) / onward


def times(data, psi, modifier, horizon=np.inf, intention_to_treat=False):
    """H, K and Delta on each row of data that are sorted by id and time."""
    rate = np.exp(modifier @ psi)
    slowest, result = min(1, rate.min()), []
    rows = data.assign(rate=np.where(data["A"] == 1, rate, 1))
    for _, subject in rows.groupby("id", sort=False):
        visits = list(subject.itertuples())
        for k, visit in enumerate(visits):
            end = min(visit.K, visit.start + horizon)
            H = sum(
                (visit if intention_to_treat else later).rate
                * max(min(later.stop, end) - later.start, 0)
                for later in visits[k:]
            )
            K = (end - visit.start) * slowest
            result.append((H, K, visits[-1].D == 1 and visits[-1].stop < end and H < K))
    return pd.DataFrame(result, index=data.index, columns=["H", "K", "Delta"]).astype(float)


def contributions(data, delta, modifier, kind="initiation", weight=None):
    """Each subject's part of U."""
    residual, W = residuals_and_weights(data, kind, weight)
    terms = (W * delta * residual).to_numpy()[:, None] * modifier
    return pd.DataFrame(terms).groupby(data["id"].to_numpy()).sum().to_numpy()
