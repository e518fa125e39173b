"""Each subject's follow-up: consecutive rows that end in the event, a loss or the planned end."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ipwsurv.data.checks import check_constant, check_final, check_present
from ipwsurv.data.cohort import Cohort, Data, open_cohort
from ipwsurv.data.frames import is_dask, is_series
from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.sampling import CaseCohort
from ipwsurv.data.time import Time, TimeScale, is_calendar
from ipwsurv.data.values import as_binary
from ipwsurv.errors import IpwsurvError, count, is_number
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import in_time_order, read_intervals
from ipwsurv.formula.evaluate import recorded
from ipwsurv.snaft.specification import SnaftSpec


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Arrays by row of the panel, after any forced end of follow-up.

    `admin` is the paper's K. Rows that begin after it are not `kept`, and have no length.
    `slack` is the rounding error within which two times are the same.
    """

    cohort: Cohort
    start: Array
    stop: Array
    admin: Array
    treated: Array
    event: Array
    lost: Array
    kept: Array
    slack: float
    notes: tuple[str, ...]

    @property
    def panel(self) -> Panel:
        """The rows in order of subject and time."""
        return self.cohort.panels.only()

    @property
    def exposed_to_loss(self) -> Array:
        """The rows after which a subject could be lost."""
        return self.kept & ~self.event & (self.stop < self.admin)

    def ever(self, flags: Array) -> Array:
        """Whether any row of each row's subject is flagged."""
        return self.panel.spread(self.panel.ever(flags))


def open_subjects(data: "Data", id: str | None) -> Cohort:
    """The data by subject, if they are a whole cohort in memory."""
    if isinstance(data, CaseCohort):
        raise IpwsurvError(
            "snaft does not take a case-cohort design: its covariance would leave out the "
            "sampling of the subcohort. Pass the whole cohort, or use msm_cox."
        )
    if is_dask(data):
        raise IpwsurvError(
            "snaft is not supported on a Dask DataFrame, because its search sorts the rows of all "
            "subjects together. Select the columns that it needs, and pass data.compute()."
        )
    return open_cohort(data, id, None, periods=False)


def read_follow_up(cohort: Cohort, spec: SnaftSpec) -> FollowUp:
    """Check the rows, and end them at `max_follow_up` or `ignorable_admin`."""
    cohort = _in_time_order(cohort, spec).carrying(spec.missing == "carry")
    panel, formula = cohort.panels.only(), spec.formula
    intervals = read_intervals(formula, panel)
    start = intervals.start if formula.start else np.zeros(panel.length)
    stop, (admin, scale) = intervals.stop, _admin(panel, spec.admin, intervals.scale)
    slack = scale.slack(np.append(start, stop))
    _check_consecutive(panel, spec, start, stop, slack)
    stop = np.where(np.abs(stop - admin) <= slack, admin, stop)
    event = _event(panel, spec)
    _check_admin(panel, spec, stop > admin, event)
    lost, notes = _lost(panel, spec, panel.flag(panel.last) & ~event & (stop < admin))

    kept = np.ones(panel.length, dtype=bool)
    limit = spec.max_follow_up if spec.ignorable_admin is None else spec.ignorable_admin
    if limit is not None:
        admin = _forced_end(spec, limit, start, admin, slack)
        if spec.ignorable_admin is not None:
            lost = panel.flag(panel.last) & ~event
        kept, late = start < admin - slack, event & (stop > admin + slack)
        start, stop = np.where(kept, start, admin), np.where(stop < admin - slack, stop, admin)
        event, lost = event & kept & ~late, lost & (stop < admin)
        notes.append(
            f"Follow-up was ended at {limit:g}, which leaves out {count(int((~kept).sum()), 'row')}"
            f" and {count(int(late.sum()), 'event')}."
        )
    if not (event & (stop < admin)).any():
        raise IpwsurvError(
            f"There are no events before the administrative end. Check the coding of "
            f"{formula.response.label}, and that admin= is the planned end of follow-up, on the "
            "time scale of Surv(...), and not the time at which the subject was last seen."
        )
    treated = _treated(panel, spec, kept)
    return FollowUp(cohort, start, stop, admin, treated, event, lost, kept, slack, tuple(notes))


def _in_time_order(cohort: Cohort, spec: SnaftSpec) -> Cohort:
    panel, formula = cohort.panels.only(), spec.formula
    if formula.start is None and (found := panel.found(panel.position > 0)):
        raise IpwsurvError(
            f"{formula.left} is for one row per subject, but there are further rows: {found}. "
            "Use Surv(start, stop, event)."
        )
    if formula.start is not None and cohort.id is None:
        raise IpwsurvError(f"{formula.left} needs id=, the column of subjects.")
    named = [spec.admin] if isinstance(spec.admin, str) else []
    return in_time_order(cohort.with_times(named), formula)


def _check_consecutive(
    panel: Panel, spec: SnaftSpec, start: Array, stop: Array, slack: float
) -> None:
    left = spec.formula.left
    if found := panel.found(stop <= start):
        raise IpwsurvError(f"The time in {left} is 0 on {found}. Correct or remove them.")
    if found := panel.found((start > np.roll(stop, 1) + slack) & ~panel.flag(panel.first)):
        raise IpwsurvError(
            f"In {left}, there is a gap before {found}: start is after the previous stop. "
            "H adds up all the time to the event, so add rows with the treatment in the gaps."
        )


def _admin(panel: Panel, admin: Column | Time, scale: TimeScale) -> tuple[Array, TimeScale]:
    """Each row's administrative end, and the scale on which it is compared with the rows' times."""
    if is_series(admin):
        panel, admin = panel.with_column("admin", panel.aligned(admin, "admin"))
    if isinstance(admin, str):
        values, own = panel.times(admin)
        check_present(panel, values, admin)
        check_constant(panel, values, f"The administrative end, {admin},")
        if own.unit == "date" and scale.unit == "duration":
            raise IpwsurvError(
                f"{admin} holds dates, but the times in Surv(...) do not. Subtract each subject's "
                "date of entry."
            )
        return values.astype(float), scale | own
    if is_number(admin) or is_calendar(admin):
        return np.full(panel.length, float(scale.read(cast(Time, admin), "admin=")[0])), scale
    raise IpwsurvError(
        "admin= is each subject's administrative end of follow-up, on the time scale of "
        f"Surv(...): a column or a finite number, not {admin!r}."
    )


def _event(panel: Panel, spec: SnaftSpec) -> Array:
    response = spec.formula.response
    event = as_binary(recorded(response, panel), response.label)
    if found := panel.found(~np.isfinite(event)):
        raise IpwsurvError(
            f"{response.label} is missing on {found}. Fill it in. A subject who was lost ends with "
            "the last row that was completed, on which the event is 0 and the censoring column 1."
        )
    check_final(panel, event, response.label, "the event")
    return event == 1


def _check_admin(panel: Panel, spec: SnaftSpec, late: Array, event: Array) -> None:
    for what, rows in (("an event", late & event), ("follow-up", late)):
        if found := panel.found(rows):
            raise IpwsurvError(
                f"There is {what} after the administrative end on {found}. Correct admin=, which "
                f"is on the time scale of {spec.formula.left}. To end follow-up early on "
                "purpose, pass max_follow_up=."
            )


def _lost(panel: Panel, spec: SnaftSpec, early: Array) -> tuple[Array, list[str]]:
    """Check that the rows that end follow-up `early` are marked as lost. Return them, and notes."""
    ends = "Follow-up ends before the administrative end, without an event"
    if spec.censoring is None:
        if found := panel.found(early):
            raise IpwsurvError(
                f"{ends}, for {found.describe('subject')}. If they were lost, set a column C to 1 "
                'on their last rows and pass censoring="C ~ ...". Otherwise correct admin=.'
            )
        return early, []
    response = spec.censoring.response
    flagged = as_binary(recorded(response, panel), response.label)
    check_final(panel, flagged, response.label, "censoring")
    if found := panel.found(early & (flagged != 1)):
        raise IpwsurvError(
            f"{ends} and without {response.label} = 1, for {found.describe('subject')}. If they "
            f"were lost, set {response.label} to 1 on their last rows. Otherwise correct admin=."
        )
    if found := panel.found(~early & (flagged == 1)):
        return early, [
            f"{response.label} is 1 on {found} with the event or the administrative end. These "
            "subjects completed follow-up, and are not taken as lost."
        ]
    return early, []


def _forced_end(spec: SnaftSpec, limit: float, start: Array, admin: Array, slack: float) -> Array:
    """Each row's administrative end under `max_follow_up` or `ignorable_admin`, the `limit`."""
    if limit <= start.min():
        argument = "max_follow_up" if spec.ignorable_admin is None else "ignorable_admin"
        raise IpwsurvError(f"{argument}= takes a time after follow-up starts, not {limit:g}.")
    if spec.ignorable_admin is None:
        return np.minimum(admin, limit)
    if limit > (longest := admin.max() + slack):
        raise IpwsurvError(
            f"Nobody could be followed until ignorable_admin={limit:g}. Choose a time a little "
            f"before the latest administrative end, which is {longest:g}."
        )
    return np.full(len(admin), float(limit))


def _treated(panel: Panel, spec: SnaftSpec, kept: Array) -> Array:
    response = spec.treatment.response
    advice = "snaft is for a binary treatment: recode it as 0/1."
    treated = as_binary(recorded(response, panel), response.label, advice)
    check_present(panel, treated, response.label, kept)
    if np.ptp(treated[kept]) == 0:
        raise IpwsurvError(
            f"There is no variation in treatment: {response.label} is {treated[kept][0]:g} on "
            "every row, so its effect cannot be estimated. Check its coding."
        )
    return kept & (treated == 1)
