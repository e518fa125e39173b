"""PROC UNIVARIATE."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal
from functools import partial

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.procs.means_output import assignments, output_data_sets
from ipwsurv.sas.procs.numeric_options import whole_option
from ipwsurv.sas.procs.outputs import without_repeats
from ipwsurv.sas.procs.summary_groups import (
    ClassCells,
    ClassifiedRows,
    ClassRequest,
    analysis_variables,
    summary_rules,
)
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList, as_name, number_list, pieces, unquoted
from ipwsurv.sas.runner.references import new_names, variable_list
from ipwsurv.sas.runner.step import ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.sas.summaries import GroupSummaries, rank_tests
from ipwsurv.sas.summary_tables import univariate_listing, whole_texts
from ipwsurv.statements.limits import check_size

_OUTPUT = (
    ("n", "n", "number of nonmissing values"),
    ("mean", "mean", "the mean"),
    ("std stddev", "sd", "the standard deviation"),
    ("skewness skew", "skewness", "the skewness"),
    ("uss", "uss", "the uncorrected sum of squares"),
    ("cv", "cv", "the coefficient of variation"),
    ("sumwgt", "sum_w", "sum of the weights"),
    ("sum", "sum", "the sum"),
    ("var", "variance", "the variance"),
    ("kurtosis kurt", "kurtosis", "the kurtosis"),
    ("css", "css", "the corrected sum of squares"),
    ("stdmean stderr", "se", "the standard deviation of the mean"),
    ("t", "t", "the Student's t statistic"),
    ("probt", "t_p", "p-value of t statistic"),
    ("msign", "sign", "the sign statistic"),
    ("probm", "sign_p", "p-value of sign statistic"),
    ("signrank", "signed_rank", "the signed rank statistic"),
    ("probs", "signed_rank_p", "p-value of signed rank stat"),
    ("nmiss", "missing", "number of missing values"),
    ("nobs", "nobs", "number of observations"),
    ("max", "max", "the largest value"),
    *((f"p{p}", f"p{p}", f"the {p}th percentile") for p in (99, 95, 90)),
    ("q3 p75", "p75", "the upper quartile"),
    ("median q2 p50", "p50", "the median"),
    ("q1 p25", "p25", "the lower quartile"),
    *((f"p{p}", f"p{p}", f"the {p}th percentile") for p in (10, 5)),
    ("p1", "p1", "the 1st percentile"),
    ("min", "min", "the smallest value"),
    ("range", "range", "the range"),
    ("qrange", "iqr", "the interquartile range"),
    ("mode", "mode", "the most frequent value"),
)
"""The keywords of OUTPUT in the order of its variables, with our names and their labels."""

_KEYWORDS = {"out", "pctlpts", "pctlpre", "pctlname", "pctlndec"}
_KEYWORDS |= {word for words, _, _ in _OUTPUT for word in words.split()}


def _run(step: ProcStep) -> None:
    requests = _class_requests(step)
    rows = ClassifiedRows(step, requests, first=True)
    cells = rows.cells(range(len(requests)))
    if not (names := analysis_variables(step, [request.name for request in requests])):
        raise IpwsurvError("There is no numeric variable to describe.")
    nulls = number_list(step.options.get("mu0", "0"), "mu0=")
    if len(nulls) not in (1, len(names)):
        raise IpwsurvError("MU0= takes one number, or one for each variable.")
    rules = replace(summary_rules(step), fuzz=True)
    summaries = {
        name: rows.summaries(name, cells, replace(rules, mu0=nulls[j % len(nulls)]))
        for j, name in enumerate(names)
    }
    if "noprint" not in step.options and step.data.length:
        _show(step, rows, cells, summaries)
    for clause, target in zip(step.all("output"), output_data_sets(step), strict=True):
        shown = [*step.by.names, *(step.variables("id") if "idout" in step.options else [])]
        found = [*step.data.select(dict.fromkeys(shown)).take(rows.starts[cells.by])]
        found += SasDataSet(rows.classes, step.data.length).take(cells.firsts)
        with located(clause.statement):
            given = _output_options(clause.text)
            found += [*_statistics(given, summaries), *_percentiles(given, summaries)]
            step.output(target, without_repeats(step, found, len(cells.by)))


def _class_requests(step: ProcStep) -> list[ClassRequest]:
    requests: list[ClassRequest] = []
    clause = step.one("class")
    for piece in pieces(clause.text if clause else ""):
        if piece.startswith("(") and requests:
            options = OptionList("missing order=").read(piece[1:-1], "CLASS of PROC UNIVARIATE")
            order = options.get("order", "internal").lower()
            requests[-1] = ClassRequest(requests[-1].name, order, "missing" in options)
        else:
            requests += [
                ClassRequest(v, "internal", False) for v in variable_list(piece, step.data)
            ]
    if len(requests) > 2:
        raise IpwsurvError("CLASS takes one variable or two in PROC UNIVARIATE. Use BY for more.")
    return requests


def _show(
    step: ProcStep, rows: ClassifiedRows, cells: ClassCells, summaries: Mapping[str, GroupSummaries]
) -> None:
    data, beside = step.data, dict[str, Callable[[Array], Sequence[str]]]()
    extremes = whole_option(step.options.get("nextrobs", "5"), "nextrobs=", 1_000_000)
    roles = [f"{k.title()}:  {name}" for k in ("weight", "freq") if (name := step.variable(k))]
    if step.variable("freq"):
        beside["Freq"] = whole_texts(rows.counts)
    beside |= {name: partial(rows.texts, data[name]) for name in step.variables("id")}
    beside["Obs"] = whole_texts(np.arange(1.0, data.length + 1))
    levels = [[f"{v.name} = {text}" for text in rows.texts(v, cells.firsts)] for v in rows.classes]
    for group, _ in enumerate(step.groups()):
        for name, found in summaries.items():
            title = f"Variable:  {name}" + (f"  ({data[name].label})" if data[name].label else "")
            for cell in range(*np.searchsorted(cells.by, [group, group + 1])):
                heading = "\n".join([title, *(texts[cell] for texts in levels), *roles])
                step.say(univariate_listing(heading, found, cell, beside, extremes))


def _output_options(text: str) -> dict[str, str]:
    given: dict[str, str] = {}
    for word, within, value in assignments(text):
        if word not in _KEYWORDS or within:
            raise IpwsurvError(f"{word.upper()} is not supported in OUTPUT of PROC UNIVARIATE.")
        if word in given or not value:
            raise IpwsurvError(f"Give {word.upper()}= once, with its names or values.")
        given[word] = value
    return given


def _statistics(
    given: Mapping[str, str], summaries: Mapping[str, GroupSummaries]
) -> Iterator[SasVariable]:
    for words, statistic, label in _OUTPUT:
        for word in words.split():
            names = new_names(given.get(word, ""))
            for name, (variable, found) in zip(names, summaries.items(), strict=False):
                if statistic.startswith("sign"):
                    values = np.array([rank_tests(found, j)[statistic] for j in range(found.size)])
                else:
                    values = found[statistic]
                yield SasVariable(name, values, label=f"{label}, {variable}")


def _percentiles(
    given: Mapping[str, str], summaries: Mapping[str, GroupSummaries]
) -> Iterator[SasVariable]:
    points = number_list(given.get("pctlpts", ""), "pctlpts=")
    prefixes, suffixes = (
        [unquoted(word) for word in given.get(key, "").split()] for key in ("pctlpre", "pctlname")
    )
    if points and not prefixes or not all(0 <= point <= 100 for point in points):
        raise IpwsurvError("PCTLPTS= takes numbers from 0 to 100, and needs PCTLPRE=.")
    check_size(max(found.size for found in summaries.values()), len(points) * len(prefixes))
    for j, point in enumerate(points):
        suffix = suffixes[j] if j < len(suffixes) else _suffix(point, given.get("pctlndec"))
        for prefix, (variable, found) in zip(prefixes, summaries.items(), strict=False):
            label = f"the {point:8.4f} percentile, {variable}"
            yield SasVariable(as_name(prefix + suffix, "pctlpre="), found[f"p{point}"], label=label)


def _suffix(point: float, decimals: str | None) -> str:
    """Cut to two decimals, or rounded to those of PCTLNDEC=."""
    exact = Decimal(repr(point))
    if decimals is not None:
        step = Decimal(1).scaleb(-whole_option(decimals, "pctlndec=", 12))
        exact = exact.quantize(step, ROUND_HALF_UP)
    elif exact != exact.quantize(Decimal("0.01")):
        return f"{exact.quantize(Decimal('0.01'), ROUND_DOWN)}".replace(".", "_")
    return f"{exact.normalize():f}".replace(".", "_")


PROCEDURES = [
    SasProcedure(
        "univariate",
        _run,
        OptionList(
            "data= noprint vardef= pctldef|def= mu0|location=* nextrobs= idout "
            "exclnpwgt|exclnpwgts",
            "plot|plots normal|normaltest freq modes|mode cibasic cipctldf cipctlnormal alpha= "
            "loccount robustscale nextrval= plotsize= gout= nobyplot",
        ),
        {
            **dict.fromkeys(("var|variables", "id", "output"), ClauseForm(repeats=True)),
            **dict.fromkeys(("by", "class", "weight", "freq"), ClauseForm()),
        },
        cosmetic="histogram qqplot probplot ppplot cdfplot inset",
    )
]
