"""Each subject's span of follow-up and how it ended, from subject rows or from visit records."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.expansion import indicator
from ipwsurv.data.periods import Grid
from ipwsurv.errors import IpwsurvError, count, first_few, warn


@dataclass(frozen=True)
class Visits:
    """Records sorted by subject and time. `subject` is a position among the subjects."""

    values: pd.DataFrame
    subject: np.ndarray
    times: np.ndarray


def some(ids: Iterable[object]) -> str:
    """`2 subjects (id 104, 220)`."""
    distinct = dict.fromkeys(ids)
    return f"{count(len(distinct), 'subject')} (id {first_few(distinct)})"


def refuse(bad: np.ndarray, ids: pd.Series, fault: str, remedy: str) -> None:
    """Raise if any row is `bad`, naming its subjects."""
    if bad.any():
        raise IpwsurvError(f"{fault} for {some(ids[bad])}. {remedy}")


def sorted_visits(records: pd.DataFrame, ids: pd.Series, visit: str, grid: Grid) -> Visits:
    """The records of the subjects `ids`."""
    owners = records[ids.name]
    subject, times = pd.Index(ids).get_indexer(pd.Index(owners)), grid.read(records[visit])
    if (subject < 0).all():
        raise IpwsurvError(
            f"No {ids.name} in visits ({first_few(map(repr, owners.unique().tolist()))}) is in "
            f"data ({first_few(map(repr, ids.tolist()))}). Give both columns the same type."
        )
    if (subject < 0).any():
        warn(f"The visits of {some(owners[subject < 0])} are not used, as data has no such id.")
    refuse(~np.isfinite(times) & (subject >= 0), owners, f"{visit} is missing", "Fill it in.")
    order = np.lexsort((times, subject))
    order = order[subject[order] >= 0]
    visits = Visits(records.take(order).reset_index(drop=True), subject[order], times[order])
    tied = np.append(False, (np.diff(visits.subject) == 0) & (np.diff(visits.times) == 0))
    refuse(tied, visits.values[ids.name], f"Two records have one {visit}", "Combine them.")
    return visits


def subjects_of(
    visits: Visits, id: str, visit: str, end: str | None, endings: list[str], constants: list[str]
) -> pd.DataFrame:
    """One row per subject, from the columns of visit records that describe the whole subject."""
    records, ids = visits.values, visits.values[id]
    is_last = np.append(np.diff(visits.subject) != 0, True)
    subjects = records.loc[is_last, [id, visit]].reset_index(drop=True)
    for name in constants:
        groups = records[name].groupby(visits.subject)
        varies = groups.nunique().to_numpy() > 1
        refuse(varies, subjects[id], f"{name} differs between records", "Give each subject one.")
        subjects[name] = groups.first()
    for name in endings:
        flags = pd.Series(indicator(records[name]), name=name)
        if end is None:
            early = (flags == 1).to_numpy() & ~is_last
            remedy = "Remove the later records, or pass end= if it describes the whole subject."
            refuse(early, ids, f"{name} is 1 before the last record", remedy)
            subjects[name] = flags[is_last].to_numpy()
        else:
            groups = flags.groupby(visits.subject)
            undone = (groups.max() > groups.last()).to_numpy()
            refuse(undone, subjects[id], f"{name} is 1 and later 0", "Remove the later records.")
            subjects[name] = groups.last()
    return subjects


def start_times(
    subjects: pd.DataFrame,
    ids: pd.Series,
    start: str | float | None,
    visits: Visits | None,
    grid: Grid,
) -> np.ndarray:
    """When follow-up begins: at `start`, or else at the first of `visits`, or else at 0."""
    if isinstance(start, str):
        times = grid.read(subjects[start])
        refuse(~np.isfinite(times), ids, f"{start} is missing", "Fill it in, or remove them.")
        return times
    if start is None and visits is not None:
        times = pd.Series(visits.times).groupby(visits.subject).min()
        times = times.reindex(range(len(ids))).to_numpy()
        refuse(np.isnan(times), ids, "No visit marks the entry", "Pass start=, or remove them.")
        return times
    if grid.dates:
        raise IpwsurvError("The times are dates, so start= must name the column of entry dates.")
    if start is not None and not (isinstance(start, numbers.Real) and np.isfinite(float(start))):
        raise IpwsurvError(f"start={start!r} must be a column's name or a number.")
    return np.full(len(ids), float(start or 0))


def last_row_values(
    subjects: pd.DataFrame, ids: pd.Series, event: str | None, censored: str | None
) -> dict[str, np.ndarray]:
    """Outcome and censoring on each last row. A censored subject's outcome there is unseen."""
    values, lost = {}, np.zeros(len(ids), dtype=bool)
    died = indicator(subjects[event]) if event else np.zeros(len(ids))
    if censored:
        flags = indicator(subjects[censored])
        unknown = np.isnan(flags) & (died != 1)
        refuse(unknown, ids, f"{censored} is missing", "Code it 1 if they were lost, else 0.")
        lost = flags == 1
        refuse(lost & (died == 1), ids, f"{event} and {censored} are both 1", "Keep the earlier.")
        values[censored] = lost.astype(np.int64)
    if event:
        remedy = "Code it 0 or 1, or mark them as lost in a column passed as censored=."
        refuse(np.isnan(died) & ~lost, ids, f"{event} is missing", remedy)
        values[event] = np.where(lost, np.nan, died) if lost.any() else died.astype(np.int64)
    return values
