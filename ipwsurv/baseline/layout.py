"""Table 1 laid out twice: as a frame of numbers, and as the text that is printed."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ipwsurv.baseline.groups import BEFORE, Entrants
from ipwsurv.baseline.summaries import STATISTICS, Summariser, SummaryRow
from ipwsurv.baseline.variables import Characteristic
from ipwsurv.errors import count
from ipwsurv.report.table import Table


def lay_out(entrants: Entrants, variables: Sequence[Characteristic], digits: int | None) -> Table:
    """The table, with the columns before and after weighting side by side."""
    stages = {name: Summariser(groups, digits) for name, groups in entrants.stages.items()}
    weighted = any(stage.weighted for stage in stages.values())
    numbers: list[tuple[tuple[str, ...], list[float]]] = []
    texts: list[tuple[tuple[str, ...], list[str]]] = []
    labels: dict[object, str] = {}
    for name, stage in stages.items():
        above = (name,) if len(stages) > 1 else ()
        rows = [stage.totals(entrants.noun), *(row for v in variables for row in stage.rows(v))]
        printed = [rows[0], stage.sums_of_weights(), *rows[1:]] if weighted else rows
        for k, group in enumerate(stage.groups):
            for statistic in STATISTICS:
                if any(statistic in row.numbers[k] for row in rows):
                    column = [row.numbers[k].get(statistic, np.nan) for row in rows]
                    numbers.append(((*above, group.name, statistic), column))
            texts.append(((*above, group.heading), [row.texts[k] for row in printed]))
            labels["column", group.name] = group.heading
        if stage.compares:
            numbers.append(((*above, "SMD", ""), [row.difference for row in rows]))
            texts.append(((*above, "SMD"), ["", *map(_difference, printed[1:])]))
    labels.update((row.name, row.label) for row in rows)
    frame = _frame(numbers, pd.Index([row.name for row in rows], name="characteristic"))
    stubs = [f"{row.label}, {row.shown}" if row.shown else row.label for row in printed]
    cells = _frame(texts, pd.Index(stubs, name="Characteristic"))
    by = "" if entrants.by is None else f", by {entrants.codebook.variable(entrants.by)}"
    notes = (*entrants.notes, *_notes(entrants, variables, stages))
    return Table(
        f"Baseline characteristics{by}", frame, tuple(entrants.facts), notes, {}, labels, cells
    )


def _difference(row: SummaryRow) -> str:
    if np.isnan(row.difference):
        return "." if row.shown else ""
    return f"{row.difference:.3f}"


def _frame(
    columns: Sequence[tuple[tuple[str, ...], Sequence[object]]], index: pd.Index
) -> pd.DataFrame:
    """A frame whose header keeps its order, so that selecting from it gives no warning."""
    frame = pd.DataFrame({k: values for k, (_, values) in enumerate(columns)}, index)
    levels = [pd.factorize(pd.Index(names)) for names in zip(*(k for k, _ in columns), strict=True)]
    header = pd.MultiIndex([names for _, names in levels], [codes for codes, _ in levels])
    return frame.set_axis(header if len(levels) > 1 else header.get_level_values(0), axis=1)


def _notes(
    entrants: Entrants, variables: Sequence[Characteristic], stages: dict[str, Summariser]
) -> Iterator[str]:
    before = stages[BEFORE]
    if before.weighted:
        yield f"Sampling weights enter every number but that of {entrants.noun}s."
    elif any(stage.weighted for stage in stages.values()):
        yield f"After weighting, counts other than that of {entrants.noun}s are sums of weights."
    for group in before.groups[1:]:
        if not group.compared:
            yield (
                f"{entrants.codebook.variable(str(entrants.by))} is missing for "
                f"{count(len(group.members), entrants.noun)}, who count overall and in no SMD."
            )
    if any(variable.kind == "binary" for variable in variables):
        yield "A count without levels is of the value 1, or yes."
    if any(np.isnan(variable.values).any() for variable in variables):
        yield "Percentages and other summaries are of the values that are not missing."
    yield from (variable.note for variable in variables if variable.note)
    if before.compares:
        several = sum(group.compared for group in before.groups) > 2
        pairs = ", averaged over all pairs of groups" if several else ""
        yield f"SMD: absolute standardised mean difference{pairs}."
