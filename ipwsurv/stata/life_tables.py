"""sts list and sts test."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import is_missing, level_name
from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import life_tables as listing
from ipwsurv.report.listings.text import page
from ipwsurv.stata.language import STATA
from ipwsurv.statements.description import Description
from ipwsurv.statements.limits import check_within
from ipwsurv.statements.risk_sets import (
    MAX_GROUPS,
    TimesAtRisk,
    life_table,
    members,
    rank_statistics,
    score_statistic,
)
from ipwsurv.statements.sample import EstimationSample, Names

_POWERS = {"logrank": 0.0, "wilcoxon": 1.0, "tware": 0.5}


def sts(
    command: str,
    data: Frame,
    *,
    time: str,
    failure: str | None = None,
    enter: str | None = None,
    by: Names | None = None,
    if_: Column | None = None,
    fw: Column | None = None,
    pw: Column | None = None,
    function: str = "survival",
    at: Sequence[float] | None = None,
    alpha: float = 0.05,
    test: str = "logrank",
    strata: Names | None = None,
) -> Description:
    """`sts list`, the Kaplan-Meier table, or `sts test`, which compares the groups' curves.

    Args:
        command: `"list"` or `"test"`.
        data: The data set. Rows with a missing time, group or weight are left out, with a note.
        time: When each row ends, in analysis time.
        failure: A variable that is neither 0 nor missing at a failure, or a condition such as
            `"status == 2"`. Without it, every row ends in one.
        enter: When each row starts; by default, at 0.
        by: The variables whose groups are listed or compared.
        if_: The `if` qualifier, or a Series of True and False.
        fw: Frequency weights.
        pw: Probability weights, with which there are no standard errors and no test.
        function: What to list: `"survival"`, `"failure"`, or the Nelson-Aalen `"cumhaz"`.
        at: The times to list; by default, all at which something happens.
        alpha: The intervals have level 1 - alpha.
        test: `"logrank"`, `"wilcoxon"` or `"tware"` (Tarone-Ware).
        strata: Variables within whose levels the test compares.

    Returns:
        The columns by name, such as `"survival"` and `"std_error"`, or `"expected"` and `"chi2"`.
        They print as the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> d = pd.DataFrame({"t": [1, 2, 3, 4], "died": [1, 0, 1, 0]})
        >>> stata.sts("list", d, time="t", failure="died")["survival"].tolist()
        [0.75, 0.75, 0.375, 0.375]
    """
    check_choice("command", command, ("list", "test"))
    check_choice("function", function, ("survival", "failure", "cumhaz"))
    check_choice("test", test, tuple(_POWERS))
    if command == "test" and (by is None or pw is not None or at is not None):
        raise IpwsurvError("sts test needs by=, and takes no pw= or at=. With pw=, use stcox.")
    if command == "list" and strata is not None:
        raise IpwsurvError("strata= is for sts test. To list each group, use by=.")
    sample = EstimationSample(STATA, data, if_)
    records = _records(sample, time, failure, enter, fw, pw)
    stratum = _groups(sample, strata, "strata")[0]
    group, names = _groups(sample, by, "by")
    records, stratum = records.take(sample.positions), stratum[sample.used]
    group = group[sample.used]
    if command == "test":
        check_within(len(names), MAX_GROUPS, "groups to compare")
        table, variance = rank_statistics(records, group, stratum, _POWERS[test])
        chi2, df = score_statistic(table["ranks"].to_numpy(), variance)
        if not df:
            raise IpwsurvError("No test is possible: no failure has two groups at risk. Check by=.")
        table = table.set_axis(names).assign(chi2=chi2, df=df, p=scipy.special.chdtrc(df, chi2))
        return Description(table, page(listing.rank_test(table, test), *sample.notes))
    tables = (_listed(life_table(records.take(r), function, alpha), at) for r in members(group))
    table = pd.concat(dict(zip(names, tables, strict=True)), names=["group", "time"])
    if pw is not None:
        table = table.drop(columns=["std_error", "conf_low", "conf_high"])
    text = listing.life_table(table, function, alpha)
    return Description(table.droplevel(0) if by is None else table, page(text, *sample.notes))


def _records(
    sample: EstimationSample,
    time: str,
    failure: str | None,
    enter: str | None,
    fw: Column | None,
    pw: Column | None,
) -> TimesAtRisk:
    def numbers(given: Column | None, argument: str, default: float) -> Array:
        if given is None:
            return np.full(sample.panel.length, default)
        name = sample.column(given, argument)
        values = sample.panel.numbers(name).astype(float)
        sample.leave_out(~np.isfinite(values), f"with a missing value of {name}")
        return values

    start, stop = np.maximum(numbers(enter, "enter", 0.0), 0), numbers(time, "time", 0.0)
    sample.leave_out(stop <= start, "ending at or before entry or time 0")
    weight = numbers(pw, "pw", 1.0) if fw is None else numbers(fw, "fw", 1.0)
    used = weight[sample.used]
    if (used < 0).any() or (fw is not None and (pw is not None or (used % 1).any())):
        raise IpwsurvError("Give one weight, which is not negative: fw= in whole numbers, or pw=.")
    sample.leave_out(weight == 0, "whose weight is 0")
    failed = np.ones(len(stop), bool) if failure is None else sample.holds(failure, "failure")
    if isinstance(failure, str) and failure.strip() in sample.panel.names:
        failed = failed & ~is_missing(sample.panel.column(failure.strip()))
    return TimesAtRisk(start, stop, failed, weight)


def _groups(sample: EstimationSample, by: Names | None, argument: str) -> tuple[Array, list[str]]:
    """Each row's group, from 0 in sorted order, and the names of the groups."""
    codes = np.zeros(sample.panel.length, dtype=np.intp)
    if by is None:
        return codes, [""]
    names = sample.names(by, argument)
    for name in names:
        sample.leave_out(sample.lacks(name), f"with a missing value of {name}")
    frame = pd.DataFrame({name: sample.panel.series(name).array for name in names})[sample.used]
    codes[sample.used] = frame.groupby(names, observed=True).ngroup()
    first = frame.iloc[np.unique(codes[sample.used], return_index=True)[1]]
    return codes, [" ".join(map(level_name, row)) for row in first.itertuples(index=False)]


def _listed(table: pd.DataFrame, at: Sequence[float] | None) -> pd.DataFrame:
    """At a chosen time Stata shows the last row so far, with the failures since the last choice."""
    table = table[(table["failures"] > 0) | (table["lost"] != 0)].set_index("time")
    if at is None:
        return table
    if np.asarray(at).dtype.kind not in "iuf" or not np.isfinite(at).all():
        raise IpwsurvError(f"at= takes a list of times, not {at!r}.")
    times, function = np.unique(at).astype(float), table.columns[3]
    found = table.assign(failures=table["failures"].cumsum()).reindex(times, method="ffill")
    before: Mapping[str, float] = {"at_risk": 0, "failures": 0, function: function == "survival"}
    found = found.fillna({name: float(value) for name, value in before.items()})
    found["failures"] = np.diff(found["failures"], prepend=0)
    found.loc[times > table.index[-1], table.columns[3:]] = np.nan
    return found.drop(columns="lost")
