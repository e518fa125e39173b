"""Whether a pooled model lets the baseline hazard change with time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, changes_within, count_distinct, role_of
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design
from ipwsurv.formula.factors import Factor
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.checks.persons import many_values, repeated_id
from ipwsurv.msm.outcome import OutcomeSpec


def check_term_for_time(spec: OutcomeSpec) -> None:
    """Warn of a pooled model that takes the baseline hazard as constant.

    A GLM, a model without subjects and one in attained age may mean to, so they are left alone
    unless the hazard is seen to change.
    """
    cohort, panels = spec.cohort, spec.cohort.panels
    uses = {use for factor in _main_effects(spec.design) for use in factor.source.uses()}
    names = sorted({name for name, when in uses if when != "baseline"})
    times = cohort.times | (set() if spec.trial is None else spec.weights.origin.times)
    if times & {*names} or (cohort.id and spec.counts.rows == spec.counts.subjects):
        return
    id, meant = cohort.id, spec.form == "glm"
    if id is None:
        timed = many_values(panels, names) or not (id := repeated_id(spec))
        meant = spec.cluster is None
    elif cohort.time is None:  # Any column that changes may be time, unless it is a lone indicator.
        timed = sum(_values_within(panels, name) for name in names) > 2
    else:
        roles = {role_of(panels, name, spec.flags()) for name in names}
        others = sorted(use for use in uses if use[0] not in spec.weights.treatments)
        timed = Role.TIME in roles or _time_explained(panels, others, spec.rows) > 0.5
        meant = meant or bool(roles & {Role.ATTAINED, Role.CLOCK})
    if not timed and (not meant or _trend(panels.total(_trend_sums, id, spec.rows)) > 4):
        time = cohort.time or "month"
        warn(
            "The pooled model has no term for time alone, so it takes the baseline hazard as "
            "constant. If the hazard and treatment both change over follow-up, the estimate is "
            f"biased. Add a term such as ns({time}, 3) or C({time}).",
            "no-term-for-time",
        )


def _main_effects(design: Design) -> Iterator[Factor]:
    """The factors that act on every row. In `A:month`, month does not act where A is 0."""
    for term in design.terms:
        for factor, _ in term:
            if all(other is factor or (other.levels and full) for other, full in term):
                yield factor


def _trend(sums: Array) -> float:
    """The size of the score statistic z for a trend in the crude hazard over a subject's rows."""
    (xx, xy), (_, yy) = _centred(sums)
    return float(abs(xy) * np.sqrt(sums[0, 0] / (xx * yy))) if xx * yy > 0 else 0.0


def _trend_sums(panel: Panel, id: str, fitted: ModelRows) -> Array:
    ids = pd.Series(panel.arrange(pd.Index(panel.series(id))))
    x = np.log1p(fitted.of(ids.groupby(ids).cumcount().fillna(0).to_numpy(float)))
    columns = np.array([np.ones(len(x)), x, fitted.y])
    return columns @ columns.T


def _centred(sums: Array) -> Array:
    """Cross-products about the means, from those of columns that begin with a constant."""
    return (sums - np.outer(sums[0], sums[0]) / sums[0, 0])[1:, 1:]


def _time_explained(
    panels: Parts[Panel], uses: list[tuple[str, str]], fitted: Parts[ModelRows]
) -> float:
    """The R squared of time, or of the row's number, on these columns.

    It is high for bands of time, and low for attained age, unless its baseline value is there too.
    """
    tables = [table for table in panels.collect(_time_sums, uses, fitted) if table.iloc[0, 0]]
    table = pd.concat(tables).groupby(level=0, sort=False).sum()
    sums = table[table.index].to_numpy()
    squares = _centred(sums)
    varies = np.diag(squares) > 1e-13 * np.diag(sums)[1:]
    if not varies[:2].all():
        return 1.0
    scale = np.sqrt(np.diag(squares)[varies])
    r = squares[np.ix_(varies, varies)] / np.outer(scale, scale)
    return float(np.diag(r[:2, 2:] @ np.linalg.pinv(r[2:, 2:], 1e-10) @ r[2:, :2]).max())


def _time_sums(panel: Panel, uses: list[tuple[str, str]], fitted: ModelRows) -> pd.DataFrame:
    times = panel.numbers(str(panel.time))
    columns = {"intercept": np.ones(panel.length), "position": panel.position, "time": times}
    for name, when in uses:
        rows = panel.spread(panel.first) if when == "baseline" else slice(None)
        columns[f"{when} {name}"] = panel.covariate(name)[rows]
    x = pd.get_dummies(pd.DataFrame(columns)[fitted.flags]).fillna(0).astype(float)
    return x.T @ x


def _values_within(panels: Parts[Panel], name: str) -> int:
    """A column's number of values, up to 3, if it changes within subjects; and otherwise 0."""
    values = panels.view(Panel.compact, name)
    return count_distinct(values, 3) if any(panels.collect(changes_within, values)) else 0
