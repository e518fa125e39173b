"""PROC LIFETEST's estimates for one stratum, by the "Computational Formulas" of its manual."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import critical_value
from ipwsurv.statements.limits import MAX_LOOP, check_within
from ipwsurv.statements.risk_sets import TimesAtRisk, life_table

TRANSFORMS = ("loglog", "log", "linear", "logit", "asinsqrt")


def survival_limits(s: Array, se: Array, transform: str, alpha: float) -> tuple[Array, Array]:
    """Limits that are symmetric on the scale of the transform, and lie between 0 and 1."""
    reach = critical_value(alpha) * np.array([[-1.0], [1.0]]) * se
    with np.errstate(all="ignore"):
        if transform == "loglog":
            limits = s ** np.exp(reach / (s * np.log(s)))
        elif transform == "log":
            limits = s * np.exp(reach / s)
        elif transform == "logit":
            limits = scipy.special.expit(scipy.special.logit(s) + reach / (s * (1 - s)))
        elif transform == "asinsqrt":
            angle = np.arcsin(np.sqrt(s)) + reach / (2 * np.sqrt(s * (1 - s)))
            limits = np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
        else:
            limits = s + reach
    low, high = np.where(se == 0, s, np.clip(limits, 0, 1))
    return low, high


def product_limit(counted: TimesAtRisk, weight: Array) -> pd.DataFrame:
    """A row for time 0, and one for each time of failure. `counted` is weighted by frequency.

    The variance is that of Xie and Liu (2005), which with equal weights is Greenwood's.
    """
    records = replace(counted, weight=counted.weight * weight)
    table = life_table(records, "survival", 0.05)
    table = table[table["failures"] > 0]
    time, n, d, s = table[["time", "at_risk", "failures", "survival"]].to_numpy().T
    with np.errstate(all="ignore"):
        steps = np.where(s > 0, d / (n - d) * records.at_risk(time, weight) / n**2, np.nan)
    columns = {"time": (0, time), "at_risk": (records.weight.sum(), n), "failures": (0, d)}
    columns |= {"survival": (1, s), "std_error": (0, s * np.sqrt(np.cumsum(steps)))}
    return pd.DataFrame({name: np.r_[first, rest] for name, (first, rest) in columns.items()})


def quartiles(curve: pd.DataFrame, transform: str, alpha: float) -> pd.DataFrame:
    """The quartiles, with Brookmeyer and Crowley's limits: times whose interval has the level."""
    time, s, se = curve[["time", "survival", "std_error"]].to_numpy()[1:].T
    low, high = survival_limits(s, se, transform, alpha)
    rows = []
    for percent in (75, 50, 25):
        level = 1 - percent / 100
        reached, passed = (np.r_[time[s < level + fuzz], np.nan][0] for fuzz in (1e-12, -1e-12))
        inside = np.flatnonzero((low <= level) & (level <= high))
        limits = [np.nan, np.nan]
        if len(inside):
            limits = [time[inside[0]], np.r_[time[s > 0], np.nan][inside[-1] + 1]]
        rows.append([percent, (reached + passed) / 2, *limits])
    return pd.DataFrame(rows, columns=["percent", "estimate", "conf_low", "conf_high"])


def restricted_mean(curve: pd.DataFrame) -> tuple[float, float]:
    """The area under the curve up to the last failure, and its unweighted standard error."""
    time, n, d, s = curve[["time", "at_risk", "failures", "survival"]].to_numpy().T
    if len(time) == 1:
        return np.nan, np.nan
    beyond = np.cumsum((np.diff(time) * s[:-1])[::-1])[::-1]
    variance, events = np.sum(beyond**2 * d[:-1] / (n * (n - d))[:-1]), d.sum()
    return beyond[0], np.sqrt(variance * events / (events - 1)) if events > 1 else np.nan


def by_observation(counted: TimesAtRisk, curve: pd.DataFrame) -> pd.DataFrame:
    """A row for time 0 and for each observation. The last of tied failures has the estimate."""
    own = counted.take(np.lexsort((~counted.failed, counted.stop)))
    last = own.failed & np.r_[(np.diff(own.stop) > 0) | ~own.failed[1:], True]
    table = pd.DataFrame({"time": np.r_[0, own.stop], "censored": np.r_[0.0, ~own.failed]})
    estimates = curve.drop(columns=["time", "at_risk", "failures"])
    return table.join(estimates.set_axis(np.flatnonzero(np.r_[True, last]))).assign(
        failed=np.r_[0, np.cumsum(own.weight * own.failed)],
        left=own.weight.sum() - np.r_[0, np.cumsum(own.weight)],
    )


def at_times(observations: pd.DataFrame, times: Array) -> pd.DataFrame:
    """The last estimate at or before each time. After the end of follow-up only 0 is known."""
    known = observations.dropna(subset="survival")
    table = known.iloc[np.searchsorted(known["time"], times, "right") - 1].reset_index(drop=True)
    places = np.searchsorted(observations["time"], times, "right") - 1
    table["left"] = observations["left"].to_numpy()[places]
    unknown = (times > observations["time"].iloc[-1]) & (table["survival"] > 0)
    table.loc[unknown, ["survival", "std_error", "conf_low", "conf_high"]] = np.nan
    table.insert(0, "timelist", times)
    return table


def interval_starts(longest: float, width: float | None) -> Array:
    """Even intervals from 0. By default their width is 2, 5 or 10 times a power of ten."""
    if width is None:
        rough = (longest or 1) / 10
        power = 10 ** np.floor(np.log10(rough))
        width = power * next(size for size in (2, 5, 10, 20) if rough <= size * power)
    if not width > 0:
        raise IpwsurvError(f"The width of the intervals must be positive, not {width}.")
    check_within(longest / width, MAX_LOOP, "intervals")
    return np.round(width * np.arange(int(longest / width + 1e-9) + 2), 12)


def actuarial(counted: TimesAtRisk, starts: Array) -> pd.DataFrame:
    """The life table, in which those censored in an interval are at risk for half of it."""
    place = np.searchsorted(starts, counted.stop, "right") - 1
    d, w = (np.bincount(place, counted.weight * kind) for kind in (counted.failed, ~counted.failed))
    lower, upper = starts[: len(d)], np.r_[starts[1:], np.nan][: len(d)]
    n, width = np.cumsum((d + w)[::-1])[::-1] - w / 2, upper - lower
    q = d / n
    s = np.r_[1, np.cumprod(1 - q)[:-1]]
    with np.errstate(all="ignore"):
        spread = np.r_[0, np.cumsum(q / (n * (1 - q)))[:-1]]
        pdf, hazard = s * q / width, 2 * q / (width * (2 - q))
        pdf_se = pdf * np.sqrt(spread + (1 - q) / d)
        hazard_se = hazard * np.sqrt(np.maximum(1 - (width * hazard / 2) ** 2, 0) / d)
    table = {"time": lower, "upper": upper, "failed": d, "censored": w, "effective_size": n}
    table |= {"probability": q, "probability_se": np.sqrt(q * (1 - q) / n)}
    table |= {"survival": s, "std_error": s * np.sqrt(spread), "pdf": pdf, "pdf_se": pdf_se}
    return pd.DataFrame(table | {"hazard": hazard, "hazard_se": hazard_se})


def listed_times(given: object, argument: str) -> Array:
    """An argument's distinct times, in order."""
    times = np.ravel(np.asarray(given))
    numeric = times.dtype.kind in "iuf" and len(times) > 0
    if not numeric or not np.all((times >= 0) & (times < np.inf)):
        raise IpwsurvError(f"{argument}= takes times that are not negative, not {given!r}.")
    return np.unique(times).astype(float)
