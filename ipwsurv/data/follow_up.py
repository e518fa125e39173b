"""Each subject's span of follow-up and how it ended, from subject rows or from visit records."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.expansion import column_times, indicator
from ipwsurv.data.time import Time, TimeScale
from ipwsurv.errors import IpwsurvError, count, first_few, warn


@dataclass(frozen=True)
class Visits:
    """Records sorted by subject and time. `subject` is a position among the subjects."""

    values: pd.DataFrame
    subject: np.ndarray
    times: np.ndarray


def list_subjects(ids: Iterable[object]) -> str:
    """The count and the first ids, as in `2 subjects (id 104, 220)`."""
    distinct = dict.fromkeys(ids)
    return f"{count(len(distinct), 'subject')} (id {first_few(distinct)})"


def raise_for(bad: np.ndarray, ids: pd.Series, fault: str, remedy: str) -> None:
    """Raise if any row is `bad`, naming its subjects."""
    if bad.any():
        raise IpwsurvError(f"{fault} for {list_subjects(ids[bad])}. {remedy}")


def sorted_visits(records: pd.DataFrame, ids: pd.Series, visit: str) -> Visits:
    """The records of the subjects `ids`."""
    owners = records[ids.name]
    subject, times = pd.Index(ids).get_indexer(pd.Index(owners)), column_times(records[visit])
    if (subject < 0).all():
        raise IpwsurvError(
            f"No {ids.name} in visits ({first_few(map(repr, owners.unique().tolist()))}) is in "
            f"data ({first_few(map(repr, ids.tolist()))}). Give both columns the same type."
        )
    if (subject < 0).any():
        unknown = list_subjects(owners[subject < 0])
        warn(f"The visits of {unknown} are not used, as data has no such id.", "unused-visits")
    raise_for(~np.isfinite(times) & (subject >= 0), owners, f"{visit} is missing", "Fill it in.")
    order = np.lexsort((times, subject))
    order = order[subject[order] >= 0]
    visits = Visits(records.take(order).reset_index(drop=True), subject[order], times[order])
    tied = np.append(False, (np.diff(visits.subject) == 0) & (np.diff(visits.times) == 0))
    raise_for(tied, visits.values[ids.name], f"Two records have one {visit}", "Combine them.")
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
        raise_for(varies, subjects[id], f"{name} differs between records", "Give each subject one.")
        subjects[name] = groups.first()
    for name in endings:
        flags = pd.Series(indicator(records[name]), name=name)
        if end is None:
            early = (flags == 1).to_numpy() & ~is_last
            remedy = "Remove the later records, or pass end= if it describes the whole subject."
            raise_for(early, ids, f"{name} is 1 before the last record", remedy)
            subjects[name] = flags[is_last].to_numpy()
        else:
            groups = flags.groupby(visits.subject)
            undone = (groups.max() > groups.last()).to_numpy()
            raise_for(undone, subjects[id], f"{name} is 1 and later 0", "Remove the later records.")
            subjects[name] = groups.last()
    return subjects


def subject_times(
    subjects: pd.DataFrame, given: Time, scale: TimeScale, argument: str
) -> np.ndarray:
    """Each subject's time, from an argument that names a column or gives one time for all."""
    if isinstance(given, str):
        return column_times(subjects[given])
    times = scale.read([given], argument)
    if scale.unit == "date" and isinstance(given, int | float) and given == 0:
        raise IpwsurvError(f"The times are dates, so {argument} needs a date or a column, not 0.")
    return times.repeat(len(subjects))


def start_times(
    subjects: pd.DataFrame,
    ids: pd.Series,
    start: Time | None,
    visits: Visits | None,
    scale: TimeScale,
) -> np.ndarray:
    """When follow-up begins: at `start`, or else at the first of `visits`, or else at 0."""
    if start is not None:
        times = subject_times(subjects, start, scale, "start=")
        name = start if isinstance(start, str) else "start="
        raise_for(~np.isfinite(times), ids, f"{name} is missing", "Fill it in, or remove them.")
        return times
    if visits is not None:
        times = pd.Series(visits.times).groupby(visits.subject).min()
        times = times.reindex(range(len(ids))).to_numpy()
        raise_for(np.isnan(times), ids, "No visit marks the entry", "Pass start=, or remove them.")
        return times
    if scale.unit == "date":
        raise IpwsurvError(
            "The times are dates, so start= must name the column of entry dates, or give one date."
        )
    return np.zeros(len(ids), dtype=np.int64)


def last_row_values(
    subjects: pd.DataFrame, ids: pd.Series, event: str | None, censored: str | None
) -> dict[str, np.ndarray]:
    """Outcome and censoring on each last row. A censored subject's outcome there is unseen."""
    values, lost = {}, np.zeros(len(ids), dtype=bool)
    died = indicator(subjects[event]) if event else np.zeros(len(ids))
    if censored:
        flags = indicator(subjects[censored])
        unknown = np.isnan(flags) & (died != 1)
        raise_for(unknown, ids, f"{censored} is missing", "Code it 1 if they were lost, else 0.")
        lost = flags == 1
        raise_for(
            lost & (died == 1), ids, f"{event} and {censored} are both 1", "Keep the earlier."
        )
        values[censored] = lost.astype(np.int64)
    if event:
        remedy = "Code it 0 or 1, or mark them as lost in a column passed as censored=."
        raise_for(np.isnan(died) & ~lost, ids, f"{event} is missing", remedy)
        values[event] = np.where(lost, np.nan, died) if lost.any() else died.astype(np.int64)
    return values
