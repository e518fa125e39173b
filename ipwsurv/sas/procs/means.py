"""PROC MEANS and PROC SUMMARY."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import sas_described
from ipwsurv.report.listings.sas_described import MeansBlock
from ipwsurv.report.listings.text import centred, fixed
from ipwsurv.sas.procs.crossings import MAX_CROSSINGS, crossings
from ipwsurv.sas.procs.means_output import output_columns, output_data_sets
from ipwsurv.sas.procs.numeric_options import read_alpha, whole_option
from ipwsurv.sas.procs.outputs import constant_text, without_repeats
from ipwsurv.sas.procs.summary_groups import (
    ClassifiedRows,
    ClassRequest,
    analysis_variables,
    summary_rules,
)
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, SortKey
from ipwsurv.sas.runner.options import OptionList, number_list
from ipwsurv.sas.runner.references import DataSetName, variable_list
from ipwsurv.sas.runner.step import Clause, ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.sas.summary_tables import (
    KEYWORDS,
    MeansKeyword,
    means_headings,
    means_keywords,
    tail_of,
)
from ipwsurv.statements.limits import check_size, check_within

_DEFAULT_ROWS = {"N": "n", "MIN": "min", "MAX": "max", "MEAN": "mean", "STD": "sd"}

ClassType = tuple[int, ...]
"""The positions of the CLASS variables that are crossed."""


class _Means:
    """One step of PROC MEANS or SUMMARY. `all` is the type that crosses every CLASS variable."""

    def __init__(self, step: ProcStep) -> None:
        self.step, self.options = step, step.options
        requests = {request.name: request for request in _class_requests(step)}
        check_within(len(requests), 32, "CLASS variables")
        self.names = list(requests)
        self.rows = ClassifiedRows(step, list(requests.values()), first=False)
        counts_only = step.name == "summary" and not step.all("var")
        self.analysed = [] if counts_only else analysis_variables(step, self.names)
        self.alpha = read_alpha(self.options)
        self.rules, self.all = summary_rules(step), tuple(range(len(requests)))
        words = [word for word in self.options if word in (*KEYWORDS, "clm")]
        words = words or ["n", "mean", "std", "min", "max"]
        self.listed = means_keywords(words, weighted=self.rows.weights is not None)

    def types(self, *, every: bool) -> list[ClassType]:
        """The types in TYPES and WAYS; or else `every` one, or only that of all the variables."""
        step, found = self.step, set[ClassType]()
        for clause in step.all("types"):
            for crossing in crossings(clause.text, step.data):
                if not {*crossing} <= {*self.names}:
                    raise IpwsurvError("TYPES takes only the variables of the CLASS statement.")
                found.add(tuple(j for j in self.all if self.names[j] in crossing))
        ways = {way for clause in step.all("ways") for way in number_list(clause.text, "ways")}
        if not found and not ways:
            fewest = 0 if every and "nway" not in self.options else len(self.all)
            ways = {*range(fewest, len(self.all) + 1)}
        for way in ways:
            size = whole_option(f"{way:g}", "ways", len(self.all))
            check_within(len(found) + comb(len(self.all), size), MAX_CROSSINGS, "types")
            found.update(combinations(self.all, size))
        descending = "descendtypes" in self.options and "nway" not in self.options
        return sorted(found, key=self._type_number, reverse=descending)

    def show(self) -> None:
        """Print the tables of each BY group."""
        tables = [self._tables(chosen) for chosen in self.types(every="printall" in self.options)]
        for _ in self.step.groups() if self.step.data.length else ():
            self.step.say("\n\n".join([centred("The MEANS Procedure"), *map(next, tables)]))

    def summary_table(self) -> SasDataSet:
        """ODS OUTPUT's table Summary."""
        if self.types(every="printall" in self.options) != [self.all] or not self.analysed:
            raise IpwsurvError("ODS OUTPUT gives Summary for one type only. Use OUTPUT OUT=.")
        cells, data = self.rows.cells(self.all), self.step.data
        found = [*data.select(self.step.by.names).take(self.rows.starts[cells.by])]
        found += SasDataSet(self.rows.classes, data.length).take(cells.firsts)
        if self.all and "nonobs" not in self.options:
            found.append(SasVariable("NObs", cells.sizes, label="N Obs"))
        rules = replace(self.rules, tail=tail_of(self.listed, self.alpha))
        for name in self.analysed:
            for prefix, text in (("VName", name), ("Label", data[name].label)):
                if text and len(self.analysed) > 1:
                    found.append(constant_text(f"{prefix}_{name}"[:32], text, len(cells.by)))
            summaries = self.rows.summaries(name, cells, rules)
            found += [SasVariable(k.autoname(name), summaries[k.statistic]) for k in self.listed]
        return without_repeats(self.step, found, len(cells.by))

    def write(self, clause: Clause, target: DataSetName) -> None:
        """An OUTPUT statement's data set: by BY group, then by type, then by level."""
        step, rows = self.step, self.rows
        columns = output_columns(step, clause, self.analysed)
        default = {} if columns or not self.analysed else dict(_DEFAULT_ROWS)
        if default and rows.weights is not None:
            default["SUMWGT"] = "sum_w"
        wanted = [(column.variable.name, column.keyword.statistic) for column in columns]
        wanted += [(name, key) for name in self.analysed for key in default.values()]
        keys, numbers = self._stacked(wanted, [column.keyword for column in columns])
        inherit = "noinherit" not in clause.options
        found = [c.holding(v, inherit=inherit) for c, v in zip(columns, numbers, strict=False)]
        if default:
            labels = np.tile(np.array([*default], dtype=object), keys.length)
            blocks = np.reshape(numbers, (len(self.analysed), len(default), keys.length))
            keys = keys.take(np.repeat(np.arange(keys.length), len(default)))
            found = [SasVariable("_STAT_", labels)] + [
                replace(step.data[name], values=block.T.ravel())
                for name, block in zip(self.analysed, blocks, strict=True)
            ]
        step.output(target, without_repeats(step, [*keys, *found], keys.length))

    def _stacked(
        self, wanted: Sequence[tuple[str, str]], keywords: Sequence[MeansKeyword]
    ) -> tuple[SasDataSet, list[Array]]:
        """The variables that identify the cells of all types, and the statistics in them."""
        rows, data, parts, length = self.rows, self.step.data, [], 0
        rules = replace(self.rules, tail=tail_of(keywords, self.alpha))
        for chosen in self.types(every=True):
            cells = rows.cells(chosen)
            check_size(length := length + len(cells.by), len(wanted) + len(self.all) + 2)
            found = {name: rows.summaries(name, cells, rules) for name in dict(wanted)}
            number = np.full(len(cells.by), self._type_number(chosen))
            keys = [cells.by, cells.firsts, self._identified(cells.codes), number, cells.sizes]
            parts.append(keys + [found[name][statistic] for name, statistic in wanted])
        joined = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        by, firsts, identified, types, sizes, *numbers = (column[order] for column in joined)
        variables = [*data.select(self.step.by.names).take(rows.starts[by])]
        for j, variable in enumerate(rows.classes):
            crossed = (types & self._type_number((j,))) > 0
            variables += SasDataSet([variable]).take(np.where(crossed, firsts, -1))
        variables += data.select(self.step.variables("id")).take(identified)
        if "chartype" in self.options:
            types = np.array([f"{t:0{max(len(self.all), 1)}b}" for t in types], dtype=object)
        variables += [SasVariable.of("_TYPE_", types), SasVariable("_FREQ_", sizes)]
        return without_repeats(self.step, variables, length), numbers

    def _identified(self, codes: Array) -> Array:
        """Each cell's row with the highest values of the ID variables, or with IDMIN the lowest."""
        keys = [SortKey(name, "idmin" not in self.options) for name in self.step.variables("id")]
        ranks = pd.Series(self.step.data.ranks(keys))[codes >= 0]
        return ranks.groupby(codes[codes >= 0]).idxmin().to_numpy(int)

    def _type_number(self, chosen: ClassType) -> int:
        """`_TYPE_`: a binary digit for each CLASS variable, of which the last is the lowest."""
        return sum(1 << (len(self.all) - 1 - j) for j in chosen)

    def _tables(self, chosen: ClassType) -> Iterator[str]:
        """A type's table in each BY group."""
        rows, options = self.rows, self.options
        cells, classes = rows.cells(chosen), [rows.classes[j] for j in chosen]
        rules = replace(self.rules, tail=tail_of(self.listed, self.alpha))
        summaries = [rows.summaries(name, cells, rules) for name in self.analysed]
        stubs = [(v.label or v.name, rows.texts(v, cells.firsts)) for v in classes]
        if self.all and "nonobs" not in options or not self.analysed:
            stubs.append(("N Obs", [fixed(size, 0) for size in cells.sizes]))
        columns = means_headings(self.listed, self.alpha)
        labels = {name: self.step.data[name].label for name in self.analysed}
        labels = dict.fromkeys(labels, "") if "nolabels" in options else labels
        decimals = whole_option(options["maxdec"], "maxdec=", 32) if "maxdec" in options else None
        for group in range(len(rows.starts)):
            blocks = [
                MeansBlock(
                    [texts[cell] for _, texts in stubs],
                    [{key: found[key][cell] for key in columns} for found in summaries],
                )
                for cell in range(*np.searchsorted(cells.by, [group, group + 1]))
            ]
            heads = [head for head, _ in stubs]
            yield sas_described.means(heads, blocks, labels, columns, decimals, titled=True)


def _class_requests(step: ProcStep) -> Iterator[ClassRequest]:
    for clause in step.all("class"):
        options = step.options | clause.options
        direction = next((way for way in ("descending", "ascending") if way in clause.options), "")
        for name in variable_list(clause.text, step.data):
            order = options.get("order", "internal").lower()
            yield ClassRequest(name, order, "missing" in options, direction)


def _run(step: ProcStep) -> None:
    means = _Means(step)
    if "noprint" not in step.options and (step.name == "means" or "print" in step.options):
        means.show()
        step.table("Summary", means.summary_table)
    elif not step.all("output"):
        raise IpwsurvError("Nothing is printed or kept. Add PRINT, or an OUTPUT statement.")
    for clause, target in zip(step.all("output"), output_data_sets(step), strict=True):
        with located(clause.statement):
            means.write(clause, target)


PROCEDURES = [
    SasProcedure(
        "means|summary",
        _run,
        OptionList(
            "data= print noprint nway missing order= maxdec= alpha= vardef= pctldef|qntldef= "
            "exclnpwgt|exclnpwgts nonobs nolabels|nolabel idmin chartype printall|printalltypes "
            f"descendtypes|descending|descend clm {' '.join(KEYWORDS)}",
            "fw= sumsize= threads nothreads notrap",
        ),
        {
            "var|variables": ClauseForm(OptionList(), repeats=True),
            "class|classes": ClauseForm(
                OptionList("missing order= ascending descending|descend"), repeats=True
            ),
            "output": ClauseForm(
                OptionList("autoname noinherit", "autolabel keeplen"), repeats=True
            ),
            **dict.fromkeys(("types", "ways", "id"), ClauseForm(repeats=True)),
            **dict.fromkeys(("by", "weight", "freq"), ClauseForm()),
        },
    )
]
