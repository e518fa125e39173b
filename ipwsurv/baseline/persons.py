"""Persons at baseline: each one's first row, its weight and its group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.baseline.groups import AFTER, BEFORE, OVERALL, BaselineGroup, Entrants
from ipwsurv.baseline.repeats import check_one_row_each
from ipwsurv.baseline.variables import MANY_LEVELS, Characteristic, read_factor
from ipwsurv.baseline.weighting import balance_notes, censoring_factor, check_same_treatment
from ipwsurv.data.cohort import Cohort, Data, TimeColumns, open_cohort
from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.values import Values
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.syntax import Expression
from ipwsurv.formula.terms import Formula
from ipwsurv.weights.result import Weights
from ipwsurv.weights.row_weights import RowWeights, own_rows, weigh_rows


def persons_at_baseline(
    data: "Data | None",
    columns: Sequence[str],
    by: str | None,
    weights: Weights | Column | None,
    id: str | None,
    time: TimeColumns | None,
) -> Entrants:
    """Each person's first row, in the groups of `by`, before and after weighting."""
    no_terms = Formula("", "", Expression.column(columns[0]), None, None, True, (), ())
    rows = weigh_rows(_open(data, weights, id, time), weights, no_terms)
    panel, codebook = rows.cohort.panels.only(), rows.cohort.codebook
    named = [*columns, *([] if by is None else [by])]
    if panel.id is None:
        check_one_row_each(panel, named)
    elif panel.time is None:
        for name in named:
            _check_fixed(panel, panel.column(name), name)
        _check_fixed(panel, rows.ipw.only(), "The weight")

    stages = {BEFORE: _groups(rows.cohort, by, rows.sampling.only()[panel.first])}
    facts, notes = [], list(_baseline_notes(rows.cohort, by))
    if rows.origin.sample is not None:
        facts.append(("Case-cohort", str(rows.origin.sample)))
    if weights is not None:
        values = _first_weights(rows)
        stages[AFTER] = [group.weighted(values[group.members]) for group in stages[BEFORE]]
        facts.append(("Weights", str(rows.style())))
        notes += _weight_notes(rows, values, columns, by)
    return Entrants(panel, panel.first, codebook, stages, "person", by, facts, notes)


def _open(
    data: "Data | None", weights: Weights | Column | None, id: str | None, time: TimeColumns | None
) -> Cohort:
    """The cohort to describe. The result of `ipw_weights` supplies whatever is not given."""
    origin = own_rows(weights).origin if isinstance(weights, Weights) else None
    if origin is not None:
        theirs = origin.panels.only("table_one()")
        if data is None and id in (None, origin.id) and time in (None, origin.time):
            return origin
        data, id = theirs.frame if data is None else data, id or origin.id
    if data is None:
        raise IpwsurvError("Pass the data, or the result of ipw_weights as weights=.")
    cohort = open_cohort(data, id, time, periods=False)
    panel = cohort.panels.only("table_one()")
    if origin is None or origin.time is None or time is not None:
        return cohort
    if origin.time in cohort.names:
        return cohort.ordered_by(origin.time)
    # A file of baselines has no time, and is matched to each person's first row.
    first = theirs.first[theirs.labels.get_indexer(pd.Index(panel.series(str(id))))]
    times = theirs.series(origin.time).array[theirs.in_frame[first]]
    return cohort.with_column(origin.time, pd.Series(times, panel.frame.index))[0]


def _check_fixed(panel: Panel, values: Values, name: str) -> None:
    if found := panel.found(panel.varies(values)):
        raise IpwsurvError(
            f"{name} varies within a person on {found}, so its baseline is not known. Pass time=, "
            "to take each person's first row."
        )


def _groups(cohort: Cohort, by: str | None, sampling: Array) -> list[BaselineGroup]:
    panel = cohort.panels.only()
    overall = BaselineGroup(OVERALL, OVERALL, np.arange(len(sampling)), sampling, False)
    if by is None:
        return [overall]
    factor = read_factor(panel, panel.first, cohort.codebook, by)
    if len(factor.levels) > MANY_LEVELS:
        raise IpwsurvError(
            f"{by} has {len(factor.levels):,} distinct values, too many for by=. Group them, for "
            "example with pd.cut."
        )

    def group(name: str, heading: str, flags: Array) -> BaselineGroup:
        return BaselineGroup(name, heading, np.flatnonzero(flags), sampling[flags], True)

    groups = [overall]
    for code, (level, label) in enumerate(zip(factor.levels, factor.level_labels, strict=True)):
        groups.append(
            group(f"{by} = {level}", _heading(factor, level, label), factor.values == code)
        )
    if (missing := np.isnan(factor.values)).any():
        groups.append(replace(group(f"{by} missing", "Missing", missing), compared=False))
    return groups


def _heading(factor: Characteristic, level: str, label: str) -> str:
    """A group's heading, which names the variable if the level alone would say nothing."""
    if label.lower() in ("yes", "no"):
        return f"{factor.label}: {label}"
    bare = label in ("True", "False") or not any(map(str.isalpha, label))
    return f"{factor.label} = {label}" if bare and label == level else label


def _first_weights(rows: RowWeights) -> Array:
    """Each person's weight at baseline; NaN if `missing="censor"` ended follow-up at once."""
    panel = rows.cohort.panels.only()
    values = rows.ipw.only()[panel.first]
    if rows.product is not None:
        origin = rows.origin.panels.only()
        theirs = panel.first if rows.link is None else rows.link.only()[panel.first]
        check_same_treatment(panel, panel.first, origin, theirs, rows.treatments)
        values = values / censoring_factor(rows.product.processes, theirs)
    wrong = np.isinf(values) | (values < 0) | (np.isnan(values) & (rows.product is None))
    if found := panel.found(panel.first[wrong]):
        raise IpwsurvError(
            f"The weight is missing, negative or infinite for {found.describe('person')}. Correct "
            "it, or leave those persons out."
        )
    return values


def _baseline_notes(cohort: Cohort, by: str | None) -> Iterator[str]:
    panel, label = cohort.panels.only(), cohort.codebook.variable
    if panel.time is not None and panel.length > len(panel.first):
        yield f"Values are those of each person's first row, by {label(panel.time)}."
    if by is not None and (changing := int(panel.ever(panel.varies(panel.column(by))).sum())):
        yield (
            f"The groups are by {label(by)} at baseline. It changes later for "
            f"{count(changing, 'person')}."
        )


def _weight_notes(
    rows: RowWeights, values: Array, columns: Sequence[str], by: str | None
) -> Iterator[str]:
    panel, codebook = rows.cohort.panels.only(), rows.cohort.codebook
    processes = [] if rows.product is None else rows.product.processes
    censored = any(process.spec.censoring for process in processes)
    if censored or panel.varies(rows.ipw.only()).any():
        without = ", without that row's censoring factor" if censored else ""
        yield f"Each person has the weight of the first row{without}."
    if censored and rows.is_truncated:
        yield "That factor is taken out after the truncation, so a weight may pass its limits."
    if absent := int((~(values > 0)).sum()):
        yield f"The weighted columns leave out {count(absent, 'person')} with no weight, or 0."
    if processes:
        yield from balance_notes(processes, columns, codebook)
    if by is not None and rows.treatments and by not in rows.treatments:
        treatments = ", ".join(map(codebook.variable, rows.treatments))
        yield f"The weights balance the groups of {treatments}, and not of {codebook.variable(by)}."
