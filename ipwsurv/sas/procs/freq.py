"""PROC FREQ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import centred, sas_table
from ipwsurv.sas.crosstabs import FreqMargin, FreqTable, with_totals
from ipwsurv.sas.freq_report import FreqReport
from ipwsurv.sas.procs.crossings import Crossing, crossings
from ipwsurv.sas.procs.levels import formatted_levels
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import check_distinct, constant_text, output_name, without_repeats
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.step import ByGroup, ClauseForm, ProcStep, SasProcedure
from ipwsurv.statements.columns import taken
from ipwsurv.statements.evaluation import is_absent

_LABELS = {
    "COUNT": "Frequency Count",
    "EXPECTED": "Expected Frequency",
    "PERCENT": "Percent of Total Frequency",
    "PCT_TABL": "Percent of Two-Way Table Frequency",
    "PCT_ROW": "Percent of Row Frequency",
    "PCT_COL": "Percent of Column Frequency",
    "CUM_FREQ": "Cumulative Frequency Count",
    "CUM_PCT": "Cumulative Percent",
}

TableRequest = tuple[list[Crossing], dict[str, str]]
"""The tables of a TABLES statement, and its options."""


def _run(step: ProcStep) -> None:
    requests = list(_requests(step))
    names = list(dict.fromkeys(name for tables, _ in requests for t in tables for name in t))
    check_distinct(step, [output_name(options) for _, options in requests if "out" in options])
    printed = "noprint" not in step.options
    for group in step.groups():
        margins, weights = _margins(step, group.data, names)
        sections = [_levels_listing(margins)] if "nlevels" in step.options else []
        if sections and printed:
            step.table("NLevels", partial(_levels_table, margins), group)
        for tables, options in requests:
            alpha = read_alpha(options)
            for crossing in tables:
                chosen = [margins[name] for name in crossing]
                table = FreqTable(chosen, weights, missing="missing" in options)
                if printed and len(weights):
                    report = FreqReport(table, options, alpha)
                    sections += report.sections
                    for note in report.notes:
                        step.workspace.note(note)
                    _ods_tables(step, table, options, group)
            if "out" in options:
                step.output(options["out"], _out(step, table, options), group)
        if sections:
            step.say("\n\n".join([centred("The FREQ Procedure"), *sections]))
    for tables, options in requests:
        if "out" in options and not step.data.length:
            margins, weights = _margins(step, step.data, tables[-1])
            empty = _out(step, FreqTable([*margins.values()], weights, missing=False), options)
            step.output(options["out"], step.data.select(step.by.names).with_variables(empty))


def _requests(step: ProcStep) -> Iterator[TableRequest]:
    added: dict[str, str] = {}
    for clause in step.all("exact"):
        asked = OptionList("fisher or|oddsratio").read(clause.text, "EXACT of PROC FREQ")
        added |= {"exact_or" if name == "or" else name: "" for name in asked}
    weight = step.one("weight")
    if not step.all("tables"):
        others = {*step.by.names, *step.variables("weight")}
        yield [(name,) for name in step.data.names if name not in others], {}
    for clause in step.all("tables"):
        tables, options = crossings(clause.text, step.data), clause.options | added
        if not all(tables):
            raise IpwsurvError("A table needs at least one variable.")
        if weight and "zeros" in weight.options and "nosparse" not in options:
            options["sparse"] = ""
        if "measures" in options:
            options["relrisk"] = ""
        yield tables, options


def _margins(
    step: ProcStep, data: SasDataSet, names: Sequence[str]
) -> tuple[dict[str, FreqMargin], Array]:
    """The levels of these variables, and the weights, on the rows that count."""
    weights, order = np.ones(data.length), step.options.get("order", "internal").lower()
    if (clause := step.one("weight")) and (weight := step.variable("weight")):
        weights = data[weight].values
        used = ~np.isnan(weights) & ((weights != 0) | ("zeros" in clause.options))
        data, weights = data.select(names).take(np.flatnonzero(used)), weights[used]
    margins = {}
    for variable in data.select(names):
        first = "internal" if order in ("freq", "data") else order
        levels = formatted_levels(variable, step.workspace.formats, first, missing=True)
        texts, absent = np.array(levels.labels, dtype=object), is_absent(levels.values)
        margin = FreqMargin(
            variable.name, variable.label, levels.codes, texts, levels.values, absent
        )
        margins[variable.name] = margin.in_order(order, weights)
    return margins, weights


def _keys(step: ProcStep, table: FreqTable, levels: Sequence[Array]) -> list[SasVariable]:
    """The table's variables at these levels, and missing at -1."""
    pairs = zip(table.margins, levels, strict=True)
    return [replace(step.data[m.name], values=taken(m.values, at)) for m, at in pairs]


def _out(step: ProcStep, table: FreqTable, options: Mapping[str, str]) -> SasDataSet:
    levels, numbers = table.cells(sparse="sparse" in options)
    ways, wanted = len(levels), {"COUNT", "PERCENT"}
    if ways == 1 and "outcum" in options:
        wanted |= {"CUM_FREQ", "CUM_PCT"}
    if ways > 1 and "outexpect" in options:
        wanted.add("EXPECTED")
    if ways > 1 and "outpct" in options:
        wanted |= {"PCT_ROW", "PCT_COL", *(["PCT_TABL"] if ways > 2 else [])}
    found = [SasVariable(key, numbers[key], label=_LABELS[key]) for key in _LABELS if key in wanted]
    data = without_repeats(step, [*_keys(step, table, levels), *found], len(levels[0]))
    if ways > 1 and "nosparse" in options:
        return data.take(np.flatnonzero(numbers["COUNT"]))
    return data


def _ods_tables(
    step: ProcStep, table: FreqTable, options: Mapping[str, str], group: ByGroup
) -> None:
    if "noprint" in options:
        return
    if len(table.margins) == 1:
        step.table("OneWayFreqs", partial(_one_way_freqs, step, table, options), group)
    elif "list" not in options:
        step.table("CrossTabFreqs", partial(_cross_tab_freqs, step, table, options), group)


def _one_way_freqs(step: ProcStep, table: FreqTable, options: Mapping[str, str]) -> SasDataSet:
    (levels,), numbers = table.cells(sparse=False)
    margin, names = table.margins[0], {"Frequency": "COUNT", "Percent": "PERCENT"}
    if "nocum" not in options:
        names |= {"CumFrequency": "CUM_FREQ", "CumPercent": "CUM_PCT"}
    found = [
        constant_text("Table", f"Table {margin.name}", len(levels)),
        SasVariable.of(f"F_{margin.name}"[:32], margin.texts[levels]),
        *_keys(step, table, [levels]),
        *(
            SasVariable(name, numbers[key])
            for name, key in names.items()
            if "nopercent" not in options or "Percent" not in name
        ),
    ]
    kept = np.flatnonzero(table.known([levels]) | ("missprint" in options))
    return without_repeats(step, found, len(levels)).take(kept)


def _cross_tab_freqs(step: ProcStep, table: FreqTable, options: Mapping[str, str]) -> SasDataSet:
    if len(table.margins) > 2 or "missprint" in options or table.signed:
        raise IpwsurvError("ODS OUTPUT gives CrossTabFreqs of plain two-way tables only. Use OUT=.")
    ((_, counts),) = table.strata()
    numbers = {key: values.ravel() for key, values in with_totals(table.within(counts)).items()}
    sides = (np.append(np.flatnonzero(kept), -1) for kept in table.counted)
    down, across = (levels.ravel() for levels in np.meshgrid(*sides, indexing="ij"))
    inner, title = (down >= 0) & (across >= 0), " * ".join(m.name for m in table.margins)
    types = [f"{i >= 0:d}{j >= 0:d}" for i, j in zip(down.tolist(), across.tolist(), strict=True)]
    missing = counts[~np.outer(*table.counted)].sum()
    columns = {
        "_TYPE_": (np.array(types, dtype=object), True),
        "_TABLE_": (np.ones(len(down)), True),
        "Frequency": (numbers["Frequency"], "nofreq" not in options),
        "Expected": (np.where(inner, numbers["Expected"], np.nan), "expected" in options),
        "Percent": (numbers["Percent"], "nopercent" not in options),
        "RowPercent": (np.where(inner, numbers["Row Pct"], np.nan), "norow" not in options),
        "ColPercent": (np.where(inner, numbers["Col Pct"], np.nan), "nocol" not in options),
        "Missing": (np.where((down < 0) & (across < 0), missing, np.nan), True),
    }
    found = [constant_text("Table", f"Table {title}", len(down))]
    found += _keys(step, table, [down, across])
    found += [SasVariable.of(name, values) for name, (values, kept) in columns.items() if kept]
    return without_repeats(step, found, len(down))


def _levels_table(margins: Mapping[str, FreqMargin]) -> SasDataSet:
    sizes = np.array([len(margin.texts) for margin in margins.values()], dtype=float)
    absent = np.array([margin.absent.sum() for margin in margins.values()], dtype=float)
    columns = {"TableVar": np.array([*margins], dtype=object), "NLevels": sizes}
    if absent.any():
        columns |= {"NMissLevels": absent, "NNonMissLevels": sizes - absent}
    return SasDataSet.of(columns)


def _levels_listing(margins: Mapping[str, FreqMargin]) -> str:
    names, *numbers = (variable.values for variable in _levels_table(margins))
    heads = ["Variable", "Levels", "Missing\nLevels", "Nonmissing\nLevels"][: len(numbers) + 1]
    rows = [[name, *(f"{column[j]:.0f}" for column in numbers)] for j, name in enumerate(names)]
    return sas_table("Number of Variable Levels", heads, rows)


PROCEDURES = [
    SasProcedure(
        "freq",
        _run,
        OptionList("data= order= noprint nlevels", "page compress formchar="),
        {
            "tables|table": ClauseForm(
                OptionList(
                    "out= outpct outcum outexpect sparse nosparse list missing missprint noprint "
                    "nofreq nopercent|nopct norow nocol nocum expected alpha= chisq fisher|exact "
                    "relrisk|or|oddsratio measures riskdiff cmh",
                    "plots|plot= crosslist nowarn contents= agree trend cl binomial|bin",
                ),
                repeats=True,
            ),
            "weight": ClauseForm(OptionList("zeros|zeroes")),
            "exact": ClauseForm(OptionList(), repeats=True),
            "by": ClauseForm(),
        },
    )
]
