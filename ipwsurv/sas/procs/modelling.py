"""What the modelling procedures share: their rows and their predictions.

For each BY group, a procedure makes a `ModelInput`, calls its Python function with that input's
`text`, `frame`, `class_`, `weight` and `freq`, and hands the fit to `record_fit`.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.msm.result import MsmFit, listing_of, specification_of
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.procs.levels import check_not_stored, ranked_levels, stored_uses
from ipwsurv.sas.procs.model_classes import CLASS, read_class_statements
from ipwsurv.sas.procs.translation import python_call
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.references import variable_list
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.step import ByGroup, Clause, ClauseForm, ProcStep
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.scanner import NAME

STATEMENTS = {
    "class|classes": CLASS,
    "weight": ClauseForm(),
    "freq|frequency": ClauseForm(),
    "by": ClauseForm(),
}
"""The statements that `model_input` and `ProcStep.groups` read."""

_NAMES = re.compile(rf"{QUOTED}|\b({NAME})(\s*--?\s*{NAME}|:)?")
_LEFT_SIDE = re.compile(rf"(?:\((?:{QUOTED}|[^)])*+\)|[^=])*+")


@dataclass(frozen=True)
class ModelInput:
    """The arguments of a model's Python function, for one BY group.

    Attributes:
        text: The MODEL statement before its slash.
        frame: A row for each of the group's. A variable with levels holds its formatted values.
        variables: Those that the model names, the first of its left side first.
        levelled: Those of them that have levels.
        stored: The variables that must keep their stored values, as `stored_uses` gives them.
        data: The group's rows as they are stored.
    """

    text: str
    frame: pd.DataFrame
    class_: str | None
    weight: str | None
    freq: str | None
    variables: list[SasVariable]
    levelled: list[str]
    stored: dict[str, str]
    data: SasDataSet


def model_clause(step: ProcStep) -> Clause:
    """The MODEL statement, which must be there."""
    if (clause := step.one("model")) is None:
        raise IpwsurvError(f"PROC {step.name.upper()} needs a MODEL statement.")
    return clause


def model_groups(step: ProcStep) -> Iterator[ByGroup]:
    """The BY groups. There must be rows."""
    if not step.data.length:
        raise IpwsurvError(f"There are no rows to fit in {step.source}. Check any WHERE.")
    return step.groups()


def model_input(
    step: ProcStep,
    group: ByGroup,
    text: str,
    *,
    order: str = "formatted",
    response_order: str | None = None,
    options: Mapping[str, str] | None = None,
) -> ModelInput:
    """One BY group's input. `order` is that of CLASS levels; `response_order`, the response's.

    `options` are those of MODEL. A row that lacks a CLASS variable loses its response, even if the
    model has no use for it.
    """
    if "~" in re.sub(QUOTED, "", text) or not (names := _named(text, group.data)):
        raise IpwsurvError("Write the model as in MODEL y = a b, with variables of the data set.")
    data, classes, formats = group.data, read_class_statements(step), step.workspace.formats
    columns: dict[str, object] = {variable.name: variable.values for variable in data}
    left, right = _sides(text, names, data)
    orders = {name: order for name in right if name in classes.own}
    orders |= {names[0]: response_order} if response_order else {}
    numbers = [*([] if response_order else left), *(name for name in right if name not in orders)]
    stored = stored_uses(step, numbers, options or {})
    for name in orders:
        check_not_stored("CLASS" if name in right else "MODEL", name, stored)
    ranking = {name: {"order": default} | classes.options(name) for name, default in orders.items()}
    columns |= {name: ranked_levels(data[name], formats, own) for name, own in ranking.items()}
    frame = pd.DataFrame(columns, pd.RangeIndex(data.length), copy=False)
    for name in classes.own.keys() - orders.keys():
        if "missing" not in classes.options(name) and (lost := is_absent(data[name].values)).any():
            frame = frame.assign(**{names[0]: frame[names[0]].mask(lost)})
    for name in right:
        if data[name].is_text and name not in orders:
            raise IpwsurvError(f"{name} is a character variable. Name it in a CLASS statement.")
    for name, own in ranking.items():
        if own["order"].lower() in ("data", "freq"):
            frame = frame.assign(**{name: _reordered(step, data, frame[names], name, own)})
    coded = [name for name in orders if name != names[0] or "ref" in classes.options(name)]
    weight, freq = step.variable("weight"), step.variable("freq")
    variables = [data[name] for name in names]
    return ModelInput(
        text, frame, classes.argument(coded), weight, freq, variables, [*orders], stored, data
    )


def record_fit(step: ProcStep, model: ModelInput, fit: MsmFit, *, iterated: bool = True) -> None:
    """Keep a fit for `Session.fits`, and under `--python` print the call that gives it."""
    step.workspace.fits.append(fit)
    step.workspace.iterated |= iterated
    if step.workspace.python and step.workspace.is_new(call := python_call(fit, model.data)):
        step.workspace.log.remark(f"\n{call}\n")


def listed_values(fit: MsmFit, alpha: float) -> ModelSummary:
    """The values of a fit's listing, without our own lines below it."""
    return replace(listing_of(fit, alpha)[1], title="", facts=(), notes=())


def scoring_frame(
    fit: MsmFit, model: ModelInput, data: SasDataSet, formats: FormatCatalog
) -> pd.DataFrame:
    """The covariates of any data set, as the fit knows them. A level that it lacks is missing."""
    design, columns = specification_of(fit).design, dict[str, object]()
    fitted = {variable.name: variable for variable in model.variables}
    for factor in (*design.factors, *design.offsets):
        variable = data[name := str(factor.source.name)]
        if variable.is_text != (name in fitted and fitted[name].is_text):
            raise IpwsurvError(f"{name} has another type here than in the fitted data.")
        columns[name] = variable.values
        if factor.levels is not None:
            shown = SasVariable(name, variable.values, variable.length, format=fitted[name].format)
            texts = pd.Index([str(level) for level in factor.levels])
            codes = texts.get_indexer(pd.Index(formats.formatted(shown)))
            columns[name] = pd.Categorical.from_codes(codes, pd.Index(factor.levels, dtype=object))
    columns = columns or {"_row_": np.arange(data.length)}  # A frame needs a column.
    return pd.DataFrame(columns, pd.RangeIndex(data.length), copy=False)


def _reordered(
    step: ProcStep, data: SasDataSet, frame: pd.DataFrame, name: str, options: Mapping[str, str]
) -> pd.Categorical:
    """The levels under ORDER=DATA or FREQ. Every reading of SAS's manual must give one order."""
    weight, freq, order = step.variable("weight"), step.variable("freq"), options["order"].lower()
    counts = np.trunc(data[freq].values) if freq else np.ones(len(frame))
    weights = data[weight].values if weight else np.ones(len(frame))
    used = frame.notna().all(axis=1).to_numpy() & (counts > 0) & (weights > 0)
    levels, codes = frame[name].cat.categories, frame[name].cat.codes.to_numpy()
    present, found = set(codes[used].tolist()), set[tuple[int, ...]]()
    for sizes in (counts, np.where(used, counts, 0), np.where(used, counts * weights, 0)):
        totals = pd.Series(sizes[sizes > 0]).groupby(codes[sizes > 0], sort=False).sum()
        readings = [totals]
        if order == "freq":  # Ties may go by the data or by value.
            readings = [(-own).sort_values(kind="stable") for own in (totals, totals.sort_index())]
        found |= {tuple(j for j in own.index if j in present) for own in readings}
    if len(found) > 1:
        raise IpwsurvError(
            f"Under ORDER={order.upper()}, the order of {name} depends on ties, weights or rows "
            "that are not fitted. Remove the option, and choose a level with REF= or EVENT=."
        )
    sign, ranks = -1 if "descending" in options else 1, {j: i for i, j in enumerate(found.pop())}
    ranked = [replace(x, rank=sign * ranks.get(j, len(levels))) for j, x in enumerate(levels)]
    return pd.Categorical.from_codes(codes, pd.Index(ranked, dtype=object))


def _sides(text: str, names: list[str], data: SasDataSet) -> tuple[list[str], list[str]]:
    """The model's variables before its equals sign, and after it. One may be on both sides."""
    right = _LEFT_SIDE.sub("", text, count=1)
    left = _named(text.removesuffix(right), data)
    words = re.findall(NAME, right.lower())
    return left, [name for name in names if name not in left or name.lower() in words]


def _named(text: str, data: SasDataSet) -> list[str]:
    """The variables in a model's text, with those within its ranges."""
    names: list[str] = []
    for found in _NAMES.finditer(text):
        if found[2]:
            names += variable_list(found[0], data)
        elif found[1] and (found[1] in data or not names):  # The response must exist.
            option = names and re.match(r"\s*=\s*(['\"]|(first|last)\b)", text[found.end() :], re.I)
            names += [] if option else [found[1]]
    return list(dict.fromkeys(data[name].name for name in names))
