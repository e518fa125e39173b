"""PROC LIFETEST."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_numbers, level_name
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import sas_lifetest as listing
from ipwsurv.report.table import Listing, Printable
from ipwsurv.sas import survivor_curves as curves
from ipwsurv.sas.by_groups import ByGroups, each_group
from ipwsurv.sas.language import SAS
from ipwsurv.sas.strata_tests import TESTS, equality_tests
from ipwsurv.sas.syntax import keyword, read_model
from ipwsurv.statements.description import group_rows
from ipwsurv.statements.fit import read_times
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.risk_sets import TimesAtRisk
from ipwsurv.statements.sample import EstimationSample, Names

METHODS = {**dict.fromkeys(("km", "pl"), "km"), **dict.fromkeys(("lt", "life", "act"), "lt")}
_WEIGHTED_TEST = (
    "ipwsurv has not checked the weighted log-rank test against SAS. It takes the weights as\n"
    "they are; Xie and Liu (2005) rescale them within each stratum, which gives another value."
)


@dataclass(frozen=True, eq=False, repr=False)
class LifeTest(listing.LifeTables, Printable):
    """The result of `sas.lifetest`, which prints the listing.

    Its frames are `curves`, `estimates`, `quartiles`, `means`, `censoring`, `tests` and `strata`.
    """

    def _display(self) -> Listing:
        return listing.lifetest(self)


class LifetestOptions(TypedDict, total=False):
    """The keywords of `lifetest` but `by`."""

    where: Column | None
    strata: Names | None
    weight: Column | None
    freq: Column | None
    method: str
    test: str | Sequence[str] | None
    timelist: Sequence[float] | None
    intervals: float | Sequence[float] | None
    conftype: str
    alpha: float
    alphaqt: float


@overload
def lifetest(
    time: str, data: Frame, *, by: None = None, **options: Unpack[LifetestOptions]
) -> LifeTest: ...
@overload
def lifetest(
    time: str, data: Frame, *, by: Names, **options: Unpack[LifetestOptions]
) -> ByGroups[LifeTest]: ...
def lifetest(
    time: str,
    data: Frame,
    *,
    where: Column | None = None,
    strata: Names | None = None,
    weight: Column | None = None,
    freq: Column | None = None,
    by: Names | None = None,
    method: str = "km",
    test: str | Sequence[str] | None = None,
    timelist: Sequence[float] | None = None,
    intervals: float | Sequence[float] | None = None,
    conftype: str = "loglog",
    alpha: float = 0.05,
    alphaqt: float = 0.05,
) -> LifeTest | ByGroups[LifeTest]:
    """PROC LIFETEST: Kaplan-Meier curves or life tables, and tests that the strata are alike.

    Args:
        time: The TIME statement, `"days*status(0)"`, with the censoring values in brackets.
        data: The data set, with a row for each subject. Rows with a missing value are left out.
        where: The WHERE statement, or a Series of True and False.
        strata: The STRATA variables, whose groups are compared.
        weight: The WEIGHT variable, for Xie and Liu's adjusted curves and log-rank test.
        freq: The FREQ variable: how many times each row counts.
        by: The BY variables, for a separate analysis of each group.
        method: `"km"` for the product-limit estimate, or `"lt"` for the life table.
        test: Any of `"logrank"`, `"wilcoxon"`, `"tarone"` and `"lr"`. By default all but Tarone's,
            or with weights the first.
        timelist: The times at which to list the product-limit estimate.
        intervals: The life table's cut points, or one width. Method `"km"` ignores it, as in SAS.
        conftype: The scale of the limits: `"loglog"`, `"log"`, `"linear"`, `"logit"`, `"asinsqrt"`.
        alpha: The curves' intervals have level 1 - alpha.
        alphaqt: The quartiles' intervals have level 1 - alphaqt.

    Returns:
        The tables, which print as the listing. With `by`, those of each group.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> d = pd.DataFrame({"t": [1, 2, 3, 4], "died": [1, 0, 1, 0]})
        >>> sas.lifetest("t*died(0)", d).curves["survival"].tolist()
        [1.0, 0.75, 0.375]
    """
    method = keyword("method", method, METHODS)
    conftype = keyword("conftype", conftype, {name: name for name in curves.TRANSFORMS})
    if method == "lt" and (weight is not None or timelist is not None):
        raise IpwsurvError("A life table takes no weights or list of times. Use the method km.")
    if test is None:
        test = "logrank wilcoxon lr" if weight is None else "logrank"
    names = test.split() if isinstance(test, str) else np.ravel(test).tolist()
    tests = [keyword("test", name, {known: known for known in TESTS}) for name in names]

    def analyse(rows: Column | None) -> LifeTest:
        sample = EstimationSample(SAS, data, rows)
        name, counted, weights = _records(sample, time, weight, freq)
        levels, members = _strata(sample, strata)
        used, stratum = np.concatenate(members), np.repeat(levels.index - 1, [*map(len, members)])
        starts = _starts(intervals, counted.stop[used].max()) if method == "lt" else None
        listed = None if timelist is None else curves.listed_times(timelist, "timelist")
        check_size(len(members) * sum(len(t) for t in (starts, listed) if t is not None), 16)
        plan = _CurvePlan(starts, listed, conftype, alpha, alphaqt, weight is not None)
        parts = {k: plan.tables(counted.take(r), weights[r]) for k, r in enumerate(members, 1)}
        estimates, observations, curve, quartiles, means, censoring = (
            pd.concat(dict(zip(parts, tables, strict=True)), names=["stratum"])
            .reset_index(0)
            .reset_index(drop=True)
            for tables in zip(*parts.values(), strict=True)
        )
        adjusted = None if weight is None else weights[used]
        found = equality_tests(counted.take(used), adjusted, np.asarray(stratum), tests)
        if weight is not None and len(found[0]):
            sample.notes.append(_WEIGHTED_TEST)
        tables = levels, estimates, observations, curve, quartiles, means, censoring
        return LifeTest(name, *tables, *found, conftype, alpha, alphaqt, sample.notes)

    return each_group(analyse, data, where, by)


@dataclass(frozen=True)
class _CurvePlan:
    """The options that shape each stratum's tables. `starts` are a life table's intervals."""

    starts: Array | None
    timelist: Array | None
    conftype: str
    alpha: float
    alphaqt: float
    weighted: bool

    def tables(self, counted: TimesAtRisk, weight: Array) -> list[pd.DataFrame]:
        """One stratum's estimates, observations, curve, quartiles, mean and censoring."""
        curve = self._with_limits(curves.product_limit(counted, weight))
        mean = pd.DataFrame([curves.restricted_mean(curve)], columns=["mean", "std_error"])
        estimates = observations = curves.by_observation(counted, curve)
        if self.starts is not None:
            estimates = self._with_limits(curves.actuarial(counted, self.starts))
        if self.timelist is not None:
            estimates = curves.at_times(estimates, self.timelist)
        if self.weighted:
            estimates, mean = estimates.drop(columns=["failed", "left"]), mean[["mean"]]
        total, failed = counted.weight.sum(), counted.weight @ counted.failed
        censoring = pd.DataFrame({"total": [total], "failed": failed, "censored": total - failed})
        quartiles = curves.quartiles(curve, self.conftype, self.alphaqt)
        return [estimates, observations, curve, quartiles, mean, censoring]

    def _with_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        s, se = table[["survival", "std_error"]].to_numpy().T
        low, high = curves.survival_limits(s, se, self.conftype, self.alpha)
        return table.assign(conf_low=low, conf_high=high)


def _records(
    sample: EstimationSample, time: str, weight: Column | None, freq: Column | None
) -> tuple[str, TimesAtRisk, Array]:
    """The time's name, and every row with its frequency, and the weights."""
    if not isinstance(time, str) or {*"=~"} & {*time} or time.lstrip().startswith("("):
        raise IpwsurvError("Give one time and its censoring values, as in days*status(0).")
    model, response = read_model(f"{time} =", sample, None, "ref", survival=True)
    status = model.formula.response
    sample.require([], status)
    stop = read_times(model, sample)[1].astype(float)
    sample.leave_out(~np.isfinite(stop) | (stop < 0), "with a negative or infinite time")
    weight = None if weight is None else sample.column(weight, "weight")
    sample.weigh(weight, "weight", model.formula)
    sample.repeat(freq)
    failed = ~np.isin(as_numbers(sample.values(status), status.label), response.censored or ())
    ones = np.ones(len(stop))
    counted = TimesAtRisk(-ones, stop, failed, sample.repeats[1] if sample.repeats else ones)
    weights = sample.panel.numbers(sample.weight) if isinstance(sample.weight, str) else ones
    return model.formula.times[0].label, counted, weights.astype(float)


def _strata(sample: EstimationSample, given: Names | None) -> tuple[pd.DataFrame, list[Array]]:
    names = [] if given is None else sample.names(given, "strata")
    for name in names:
        sample.leave_out(sample.lacks(name), f"with a missing value of {name}")
    groups = group_rows(sample, names)
    levels = [[*map(level_name, level)] for level, _ in groups]
    index = pd.RangeIndex(1, len(groups) + 1, name="stratum")
    return pd.DataFrame(levels, index, names), [rows for _, rows in groups]


def _starts(intervals: float | Sequence[float] | None, longest: float) -> Array:
    if intervals is None or isinstance(intervals, int | float | np.number):
        return curves.interval_starts(longest, intervals)
    return np.union1d([0], curves.listed_times(intervals, "intervals"))
