"""`person_period`: the long file that the pooled models need."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from numbers import Integral

import numpy as np
import pandas as pd

from ipwsurv.data.codebook import label_new_columns
from ipwsurv.data.expansion import (
    as_frame,
    column_times,
    common_scale,
    expand,
    require_columns,
    tolerance_at,
)
from ipwsurv.data.follow_up import (
    Visits,
    last_row_values,
    list_subjects,
    raise_for,
    sorted_visits,
    start_times,
    subject_times,
    subjects_of,
)
from ipwsurv.data.frames import Frame
from ipwsurv.data.periods import PeriodGrid, PeriodLength
from ipwsurv.data.time import Time, parse_date
from ipwsurv.errors import (
    IpwsurvError,
    count,
    first_few,
    keeping_warnings,
    warn,
    with_warnings,
)

_TO_BASELINE = np.iinfo(np.int64).max


@keeping_warnings()
def person_period(
    data: Frame,
    id: str,
    end: str | None = None,
    *,
    event: str | None = None,
    censored: str | None = None,
    start: Time | None = None,
    period: PeriodLength | None = None,
    visit: str | None = None,
    visits: Frame | None = None,
    started: Mapping[str, Time] | None = None,
    baseline: str | Iterable[str] = (),
    lags: Mapping[str, int | Iterable[int]] | None = None,
    time: str = "time",
) -> pd.DataFrame:
    """One row for each subject and period, sorted by both.

    A row holds the covariates and treatment as they stood when its period began, and the outcome
    and censoring by the time it ended (Fewell et al. 2004, section 5). Times are all
    numbers, all dates or all durations. Durations count in days.

    Args:
        data: One row per subject, or visit records if `visit` is given without `visits`.
        id: The column that identifies a subject.
        end: The column with the time when follow-up ended. For visit records it
            defaults to the last record, whose outcome and censoring then move up one row.
        event: The column that is 1 if follow-up ended in the outcome. It becomes 0 before the
            last row.
        censored: The column that is 1 if follow-up ended in a loss. The outcome is missing on a
            censored row.
        start: When follow-up began: a column, or one time. It defaults to the first visit for
            visit records and for dates, and otherwise to 0.
        period: The length of a period. For numbers it is a number, 1 by default. For durations it
            is `"day"` (the default), `"week"`, a `Timedelta` or a number of days. Dates need one
            of those, or `"month"`, `"quarter"` or `"year"`.
        visit: The column with the time of a visit. Each measurement is carried forward
            until the next one that is not missing.
        visits: The visit records, if they are a table apart from `data`.
        started: `{"A": "zdv_m"}` adds `A`, which is 1 in periods that begin at or after the time
            in `zdv_m`. A missing time means never. One time for all may replace the column.
        baseline: `["cd4"]` adds `cd4_0`, the value on the subject's first row.
        lags: `{"cd4": 12}` adds `cd4_lag12`, the value 12 rows earlier, or else at baseline.
        time: The name of the new time column. It holds the time at which a period begins, or
            for dates the period's number from 0.

    Returns:
        A new frame with `id`, `time`, the other columns of `data` and `visits`, and the columns
            that `started`, `baseline` and `lags` add.

    Examples:
        >>> import pandas as pd
        >>> subjects = pd.DataFrame({"id": [1, 2], "months": [2, 1], "dead": [1, 0]})
        >>> person_period(subjects, "id", "months", event="dead")
           id  time  months  dead
        0   1     0       2     0
        1   1     1       2     1
        2   2     0       1     0
    """
    data, visits = as_frame(data), None if visits is None else as_frame(visits, "the visit records")
    start = None if start is None else _column_or_time(start, data)
    started = _mapping("started", started, '{"A": "start_month"}')
    started = {name: _column_or_time(given, data) for name, given in started.items()}
    back = _lag_columns(baseline, _mapping("lags", lags, '{"cd4": 12}'))
    only_visits = visit is not None and visits is None
    endings = [name for name in (event, censored) if name is not None]
    constants = [n for n in (end, start, *started.values()) if isinstance(n, str)]
    closing = end if end is not None or not only_visits else visit
    if closing is None or (visits is not None and visit is None):
        raise IpwsurvError(
            "Pass end=, the column with the time when follow-up ended, and, with visit records, "
            "visit=, the column with the time of each visit."
        )
    data = _with_id(data, id, [closing, *endings, *constants], "data")
    time_columns = [data[name] for name in (closing, *constants)]
    ids = data[id].drop_duplicates().sort_values().reset_index(drop=True)
    if visit is not None:
        records = _with_id(data if visits is None else visits, id, [visit], "the visit records")
        time_columns.append(records[visit])
    grid = PeriodGrid.of(period, common_scale(time_columns))
    history = None if visit is None else sorted_visits(records, ids, visit)
    if history and visit and only_visits:
        subjects = subjects_of(history, id, visit, end, endings, constants)
    else:
        remedy = "If the rows are visits, name their time in visit=."
        raise_for(data[id].duplicated().to_numpy(), data[id], "data has several rows", remedy)
        subjects = data.sort_values(id).reset_index(drop=True)
    fixed = [n for n in subjects if n != id and not (only_visits and n == visit)]
    measured = [n for n in history.values if n not in (id, visit)] if history else []
    measured = [n for n in measured if not (only_visits and n in fixed)]
    _check_new_names([id, time, *fixed, *measured, *started, *back])

    entry_visits = history if only_visits or grid.dates else None
    starts = start_times(subjects, ids, start, entry_visits, grid.scale)
    ends = column_times(subjects[closing])
    raise_for(~np.isfinite(ends), ids, f"{closing} is missing", "Fill it in, or remove them.")
    lengths = grid.first_period_from(ends, starts)
    remedy = "They have no time at risk: remove them, or correct the time or start=."
    raise_for(lengths < 1, ids, f"Follow-up ends ({closing}) no later than it starts", remedy)
    final = last_row_values(subjects, ids, event, censored)
    remedy = f"Check the unit of {closing}, or pass a longer period=."
    subject, number = expand(lengths, 2 + len([*fixed, *measured, *started, *back]), remedy)

    columns = {id: ids.array.take(subject), time: grid.time_column(number, starts[subject])}
    columns |= {name: subjects[name].array.take(subject) for name in fixed}
    for name, values in final.items():
        columns[name] = np.where(number == lengths[subject] - 1, values[subject], 0)
    if history:
        columns |= _carried_forward(history, measured, ids, grid, starts, ends, subject)
    for name, source in started.items():
        began = subject_times(subjects, source, grid.scale, "started=")
        first_treated = grid.first_period_from(began, starts)
        columns[name] = (number >= first_treated[subject]).astype(np.int64)
        unseen = (first_treated >= lengths) & (began + tolerance_at(began, grid.scale) < ends)
        _warn_of_unseen_starts(name, ids, unseen, final.get(event or ""))
    require_columns(pd.DataFrame(columns=[*columns]), [source for source, _ in back.values()])
    for name, (source, rows) in back.items():
        columns[name] = columns[source].take(np.arange(len(number)) - np.minimum(number, rows))
    result = pd.DataFrame(columns)
    result.attrs = _merged_attrs(data, visits)
    first_row = {name: (source, "at baseline") for name, (source, _) in back.items()}
    lagged = {n: (s, f"lag {rows}") for n, (s, rows) in back.items() if rows != _TO_BASELINE}
    label_new_columns(result, [time, *started], first_row | lagged)
    return with_warnings(result)


def _warn_of_unseen_starts(
    name: str, ids: pd.Series, unseen: np.ndarray, event: np.ndarray | None
) -> None:
    """Treatment that begins within a subject's last period shows on no row."""
    if not (unseen if event is None else unseen & (event == 1)).any():
        return
    events = "" if event is None else f", and {(unseen & (event == 1)).sum():,} had the event"
    warn(
        f"{name} began within the last period of {list_subjects(ids[unseen])}{events}. It shows on "
        "no row, so their events count as if it had not begun. For a treatment, that flatters it. "
        "Use a shorter period=.",
        "treatment-start-lost",
    )


def _column_or_time(given: Time, data: pd.DataFrame) -> Time:
    """Text is a column's name, unless there is no such column and it begins like a date."""
    if isinstance(given, str) and given not in data and re.match(r"\d{4}-\d", given):
        return parse_date(given)
    return given


def _mapping(argument: str, given: Mapping | None, example: str) -> Mapping:
    if given is not None and not isinstance(given, Mapping):
        raise IpwsurvError(f"{argument}= takes a dictionary, such as {argument}={example}.")
    return given or {}


def _lag_columns(baseline: str | Iterable[str], lags: Mapping) -> dict[str, tuple[str, int]]:
    """Each new column's source and how many rows it looks back: to the first, for a baseline."""
    names = [baseline] if isinstance(baseline, str) else baseline
    columns = {f"{name}_0": (name, _TO_BASELINE) for name in names}
    for name, steps in lags.items():
        for rows in steps if isinstance(steps, Iterable) else [steps]:
            if not isinstance(rows, Integral) or rows < 1:
                raise IpwsurvError(
                    f"The lag of {name} must be a whole number from 1, not {rows!r}."
                )
            columns[f"{name}_lag{rows}"] = (name, int(rows))
    return columns


def _with_id(frame: pd.DataFrame, id: str, needed: list[str], where: str) -> pd.DataFrame:
    if isinstance(id, str) and id not in frame and id in frame.index.names:
        frame = frame.reset_index(id)
    require_columns(frame, [id, *needed], where)
    if frame.empty:
        raise IpwsurvError(f"There are no rows in {where}.")
    if (absent := frame[id].isna()).any():
        raise IpwsurvError(
            f"{id} is missing on {count(absent.sum(), 'row')} of {where} "
            f"(index {first_few(frame.index[absent])}). Fill it in, or remove them."
        )
    return frame.reset_index(drop=True)


def _check_new_names(names: list) -> None:
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise IpwsurvError(
            f"The result would have two columns named {first_few(repeated)}. Rename or drop the "
            "one in your data, or give the new time column another name with time=."
        )


def _carried_forward(
    visits: Visits,
    names: list,
    ids: pd.Series,
    grid: PeriodGrid,
    starts: np.ndarray,
    ends: np.ndarray,
    subject: np.ndarray,
) -> dict:
    """Each row's latest measurements from the start of its period or before."""
    latest_allowed = (ends + tolerance_at(ends, grid.scale))[visits.subject]
    if (late := visits.times - tolerance_at(visits.times, grid.scale) > latest_allowed).any():
        owners = list_subjects(ids.take(visits.subject[late]))
        warn(f"Visits after follow-up ended are not used: {owners}.", "unused-visits")
    lengths = np.bincount(subject)
    number = np.clip(grid.first_period_from(visits.times, starts[visits.subject]), 0, None)
    usable = number < lengths[visits.subject]
    row = (np.cumsum(lengths) - lengths)[visits.subject] + np.where(usable, number, 0).astype(int)
    columns, gaps, unmeasured = {}, [], np.zeros(len(subject), dtype=bool)
    for name in names:
        # Records are sorted, so the latest so far is the one with the highest position.
        known = np.flatnonzero(usable & visits.values[name].notna().to_numpy())
        latest = np.full(len(subject), -1)
        np.maximum.at(latest, row[known], known)
        latest = np.maximum.accumulate(latest)
        absent = (latest < 0) | (visits.subject[latest] != subject)
        columns[name] = visits.values[name].array.take(
            np.where(absent, -1, latest), allow_fill=True
        )
        if absent.any():
            gaps.append(name)
        unmeasured |= absent
    if gaps:
        warn(
            f"Nothing can be carried forward before a first measurement, so {first_few(gaps, 10)} "
            f"stay missing on {count(unmeasured.sum(), 'row')} of "
            f"{list_subjects(ids.take(np.unique(subject[unmeasured])))}. "
            "Fill them in, or start later.",
            "unmeasured",
        )
    return columns


def _merged_attrs(data: pd.DataFrame, visits: pd.DataFrame | None) -> dict:
    attrs = deepcopy(data.attrs)
    for key in ("labels", "value_labels"):
        if visits is not None and key in visits.attrs:
            attrs[key] = deepcopy(visits.attrs[key]) | attrs.get(key, {})
    return attrs
