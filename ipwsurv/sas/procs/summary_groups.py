"""The groups, weights and variables of PROC MEANS and UNIVARIATE, for all BY groups at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.procs.levels import formatted_levels, read_order
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.step import ProcStep
from ipwsurv.sas.summaries import GroupSummaries, SummaryRules
from ipwsurv.sas.summary_tables import row_counts
from ipwsurv.statements.columns import joint_ranks
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.missing import in_order


@dataclass(frozen=True)
class ClassRequest:
    """A CLASS variable's options. `direction` is "ascending", "descending" or empty."""

    name: str
    order: str
    missing: bool
    direction: str = ""


@dataclass(frozen=True)
class ClassCells:
    """Each row's cell or -1, and for each cell its first row, its BY group and its size."""

    codes: Array
    firsts: Array
    by: Array
    sizes: Array


class ClassifiedRows:
    """A step's rows by BY group and CLASS levels.

    Attributes:
        starts: The first row of each BY group.
        classes: The CLASS variables, with the value that stands for each row's level: the lowest
            in its BY group, or with `first` the first.
    """

    def __init__(self, step: ProcStep, requests: Sequence[ClassRequest], *, first: bool) -> None:
        self.data, self.formats = data, formats = step.data, step.workspace.formats
        if not data.length:
            step.workspace.note(f"No observations in data set {step.source}.")
        self.starts = step.by.starts(data, formats, str(step.source))
        self.by = np.searchsorted(self.starts, np.arange(data.length), "right") - 1
        weight, freq = step.variable("weight"), step.variable("freq")
        self.counts = row_counts(data[freq].values) if freq else np.ones(data.length)
        self.weights = data[weight].values if weight else None
        if self.weights is not None and "exclnpwgt" in step.options:
            self.weights = np.where(self.weights > 0, self.weights, np.nan)
        used = self.counts > 0
        levels = [_level_codes(data[request.name], formats) for request in requests]
        for request, codes in zip(requests, levels, strict=True):
            if not request.missing:
                used &= _known(data[request.name], codes)
        self.rows = np.flatnonzero(used)
        ordered = [self._ordered(*pair, first) for pair in zip(requests, levels, strict=True)]
        self.classes = [variable for variable, _ in ordered]
        self._ranks = [ranks for _, ranks in ordered]

    def cells(self, chosen: Iterable[int]) -> ClassCells:
        """The cells of the BY groups crossed with the CLASS variables at these positions."""
        keys = [self.by[self.rows], *(self._ranks[j] for j in chosen)]
        ranks, codes = joint_ranks(keys, len(self.rows)), np.full(self.data.length, -1)
        codes[self.rows] = ranks
        firsts = self.rows[np.unique(ranks, return_index=True)[1]]
        sizes = np.bincount(ranks, self.counts[self.rows]).astype(float)
        return ClassCells(codes, firsts, self.by[firsts], sizes)

    def summaries(self, name: str, cells: ClassCells, rules: SummaryRules) -> GroupSummaries:
        """A variable's statistics in each cell."""
        values, size = self.data[name].values, len(cells.firsts)
        return GroupSummaries(values, cells.codes, size, self.counts, self.weights, rules)

    def texts(self, variable: SasVariable, rows: Array) -> list[str]:
        """The formatted values on some rows."""
        return list(self.formats.formatted(replace(variable, values=variable.values[rows])))

    def _ordered(
        self, request: ClassRequest, codes: Array, first: bool
    ) -> tuple[SasVariable, Array]:
        """The variable with its levels' values, and the rank of each used row's level."""
        variable, rows = self.data[request.name], self.rows
        order = read_order(request.order)
        levels = joint_ranks([self.by[rows], codes[rows]], len(rows))
        stored = joint_ranks([in_order(variable.values[rows], -1)], len(rows))
        firsts = np.unique(levels, return_index=True)[1]
        chosen = firsts if first else pd.Series(stored).groupby(levels).idxmin().to_numpy(int)
        keys = [stored[chosen]]
        if order == "formatted" and variable.format:
            formatted = formatted_levels(variable, self.formats, order, missing=True)
            keys = [formatted.codes[rows[firsts]]]
        elif order == "data":
            keys = [firsts]
        elif order == "freq":
            keys = [-np.bincount(levels, self.counts[rows]), keys[0] if first else firsts]
        if request.direction == ("ascending" if order == "freq" else "descending"):
            keys[0] = -keys[0]
        values = variable.values.copy()
        values[rows] = variable.values[rows[chosen]][levels]
        return replace(variable, values=values), joint_ranks(keys, len(firsts))[levels]


def analysis_variables(step: ProcStep, classes: Iterable[str]) -> list[str]:
    """The variables of VAR, or else the numeric ones that no other statement names."""
    if not (names := step.variables("var")):
        others = {*step.by.names, *classes, *step.variables("id")}
        others |= {*step.variables("weight"), *step.variables("freq")}
        return [v.name for v in step.data if not v.is_text and v.name not in others]
    for name in names:
        if step.data[name].is_text:
            raise IpwsurvError(f"{name} is a character variable, and VAR takes only numbers.")
    return names


def summary_rules(step: ProcStep) -> SummaryRules:
    """The rules that VARDEF= and PCTLDEF= set."""
    vardef, definition = step.options.get("vardef", "df").lower(), step.options.get("pctldef", "5")
    check_choice("PCTLDEF=", definition, ("1", "2", "3", "4", "5"))
    return SummaryRules("weight" if vardef == "wgt" else vardef, int(definition))


def _level_codes(variable: SasVariable, formats: FormatCatalog) -> Array:
    values = variable.values
    if variable.format or not variable.is_text and np.any((values % 1 > 0) | (abs(values) > 1e11)):
        return formatted_levels(variable, formats, "internal", missing=True).codes
    return joint_ranks([in_order(values, -1)], len(values))


def _known(variable: SasVariable, codes: Array) -> Array:
    absent = is_absent(variable.values)
    if np.isin(codes[~absent], codes[absent]).any():
        raise IpwsurvError(
            f"The format of {variable.name} puts missing values in one level with others. Give "
            "them a label of their own, or add the option MISSING."
        )
    return ~absent
