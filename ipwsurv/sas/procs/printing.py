"""PROC PRINT."""

import math
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.sas_print import (
    PrintColumn,
    column_decimals,
    in_decimals,
    observations,
)
from ipwsurv.report.listings.text import centred
from ipwsurv.sas.formats.catalog import FormatCatalog, FormatName
from ipwsurv.sas.functions import FUNCTIONS
from ipwsurv.sas.runner.by_statement import ByStatement
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.options import OptionList, as_number, unquoted
from ipwsurv.sas.runner.references import variable_list
from ipwsurv.sas.runner.step import ByGroup, ClauseForm, ProcStep, SasProcedure, joined_where
from ipwsurv.statements.limits import MAX_LOG, check_within
from ipwsurv.statements.transcript import ListedRows

LINE_SIZE = 132
"""SAS's default when it runs a file."""


class RowPrinter:
    """One PROC PRINT step."""

    def __init__(self, step: ProcStep) -> None:
        self.step, self.formats, data = step, step.workspace.formats, step.data
        self.ids, self.summed = step.variables("id"), step.variables("sum")
        if text := [name for name in self.summed if data[name].is_text]:
            raise IpwsurvError(f"SUM needs numeric variables, and {text[0]} is character.")
        listed = [name for clause in step.all("var") for name in variable_list(clause.text, data)]
        names = listed or [name for name in data.names if name not in self.ids + step.by.names]
        self.names = names + [name for name in self.summed if name not in names + self.ids]
        check_within(data.length * len(self.names + self.ids) * 4, MAX_LOG, "characters to print")
        self.by_is_id = bool(self.ids) and self.ids == step.by.names
        self.numbers = _row_numbers(step)
        self.starts = [
            ByStatement(step.by.keys[:depth], step.by.notsorted).starts(
                data, self.formats, str(step.source)
            )
            for depth in range(len(step.by.keys) + 1 if self.summed else 0)
        ]

    def show(self, group: ByGroup) -> None:
        """Print a BY group, with the sums that end there."""
        step, totals = self.step, self._totals(int(group.rows[-1]) + 1)
        keys = [self._column(name, group, totals) for name in self.ids]
        if self.by_is_id:
            blanks = [""] * (group.data.length - 1)
            keys = [replace(key, cells=[key.cells[0], *blanks]) for key in keys]
        if not keys and "noobs" not in step.options:
            cells = list(map(str, self.numbers[group.rows].tolist()))
            below = [text for name, _ in totals for text in (("-", name) if name else ("", ""))]
            keys = [PrintColumn(unquoted(step.options.get("obs", "Obs")), cells, totals=below)]
        if columns := [self._column(name, group, totals) for name in self.names] or keys:
            step.say(observations(keys if self.names else [], columns, _line_size(step)))
            self._record(keys if self.names else [], columns)
        if "n" in step.options:
            step.say(centred(f"N = {group.data.length}"))
            if step.by.keys and group.rows[-1] + 1 == step.data.length and self.summed:
                step.say(centred(f"Total N = {step.data.length}"))

    def _record(self, keys: list[PrintColumn], columns: list[PrintColumn]) -> None:
        """Keep the cells for the check against an old listing."""
        entry, every = self.step.workspace.log.entries[-1], [*keys, *columns]
        listed = entry.listed = entry.listed or ListedRows([c.head for c in every], len(keys))
        listed.rows += zip(*(column.cells for column in every), strict=True)
        for sums in zip(*(column.totals[1::2] for column in every), strict=True):
            listed.totals.add(len(listed.rows))
            listed.rows.append(sums)

    def _totals(self, end: int) -> list[tuple[str, slice]]:
        """The rows of each sum that ends here, with its BY variable. The grand total has none."""
        totals = []
        for name, starts in zip(["", *self.step.by.names], self.starts, strict=False):
            at = int(np.searchsorted(starts, end))
            has_ended = end == (starts[at] if at < len(starts) else self.step.data.length)
            if has_ended and (end - starts[at - 1] > 1 or not name):
                totals.append((name, slice(starts[at - 1], end)))
        return totals[::-1]

    def _column(self, name: str, group: ByGroup, totals: list[tuple[str, slice]]) -> PrintColumn:
        variable, count = group.data[name], group.data.length
        values, below = self._rounded(variable), [""] * (2 * len(totals))
        if name in self.summed:
            every = self.step.data[name]
            parts = (self._rounded(replace(every, values=every.values[r])) for _, r in totals)
            values = np.append(values, [_total(part) for part in parts])
        cells = _cells(replace(variable, values=values), self.formats)
        for at, text in enumerate(cells[count:]):
            below[2 * at : 2 * at + 2] = "-" if totals[at][0] else "=", text
        format = FormatName.of(variable.format).name if variable.format else None
        left = variable.is_text or format in self.formats.defined
        return PrintColumn(self._head(variable), cells[:count], left, below)

    def _rounded(self, variable: SasVariable) -> Array:
        """ROUND rounds to the decimals of the format, or else to two, before it sums."""
        if "round" not in self.step.options or variable.is_text:
            return variable.values
        format = FormatName.of(variable.format or "12.2")
        if format.name not in ("", "F", "COMMA", "DOLLAR", "Z"):
            return variable.values
        unit, rounded = 10.0 ** -(format.decimals or 0), FUNCTIONS["round"].compute
        values = variable.values.tolist()
        return np.array([x if math.isnan(x) else rounded(x, unit) for x in values])

    def _head(self, variable: SasVariable) -> str:
        options = self.step.options
        if not {"label", "split"} & {*options} or "nolabel" in self.step.workspace.options:
            return variable.name
        split = unquoted(options.get("split", "")) or "\n"
        return (variable.label or variable.name).replace(split, "\n")


def _total(values: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.nansum(values))


def _cells(variable: SasVariable, formats: FormatCatalog) -> list[str]:
    values = variable.values
    if variable.is_text or variable.format:
        return list(formats.formatted(variable))
    if (decimals := column_decimals(values)) is None:
        format = "BEST12." if (np.abs(values) > 1).any() else "BEST10."
        return list(formats.formatted(replace(variable, format=format)))
    cells, missing = in_decimals(values, decimals), np.flatnonzero(~np.isfinite(values))
    marks = formats.formatted(replace(variable, values=values[missing]))
    for row, mark in zip(missing.tolist(), marks, strict=True):
        cells[row] = mark + " " * decimals
    return cells


def _row_numbers(step: ProcStep) -> Array:
    """Each row's number in the stored data set, before WHERE and FIRSTOBS=."""
    workspace, options = step.workspace, dict(step.source.options)
    statement = joined_where([clause.text for clause in step.all("where")])
    first = math.floor(as_number(options.pop("firstobs", "1"), "firstobs="))
    conditions = [f"({text})" for text in (statement, options.pop("where", "")) if text]
    if not conditions:
        return first + np.arange(step.data.length)
    options.pop("obs", None)
    whole = workspace.read(replace(step.source, options=options))
    selected = workspace.where(workspace, whole, " and ".join(conditions))
    return 1 + np.flatnonzero(selected)[first - 1 :]


def _line_size(step: ProcStep) -> int:
    text = step.workspace.options.get("linesize", str(LINE_SIZE)).lower()
    size = {"min": 64, "max": 256}.get(text) or as_number(text, "linesize=")
    return int(min(max(size, 64), 256))


def _run(step: ProcStep) -> None:
    if (last := step.variables("sumby")) and not (last == step.by.names[-1:] and step.all("sum")):
        raise IpwsurvError("SUMBY is supported only with SUM, and for the last BY variable.")
    printer = RowPrinter(step)
    for group in step.groups(headed=not printer.by_is_id):
        printer.show(group)


_LIST = ClauseForm(repeats=True)

PROCEDURES = [
    SasProcedure(
        "print",
        _run,
        OptionList(
            "data= noobs label|l split|s= n obs= round|r",
            "double|d uniform|u width= heading= rows= blankline= style= contents= sumlabel",
        ),
        {"var|variables": _LIST, "id": _LIST, "sum": _LIST, "sumby": _LIST, "by": ClauseForm()},
        cosmetic="pageby",
    )
]
