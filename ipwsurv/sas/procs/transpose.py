"""PROC TRANSPOSE."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.procs.outputs import output_name
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList, as_name, unquoted
from ipwsurv.sas.runner.references import valid_name
from ipwsurv.sas.runner.step import ClauseForm, ProcStep, SasProcedure
from ipwsurv.statements.columns import taken
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.scanner import NUMBER

_SIGNS = str.maketrans("+-.", "PND")


def _transpose(step: ProcStep) -> None:
    """Each BY group gives a block of rows: one for each variable, or more under COPY."""
    data, formats = step.data, step.workspace.formats
    ids = step.variables("id") or _by_default(step, "_name_")
    copied = [name for name in step.variables("copy") if name not in step.by.names]
    used = {*step.by.names, *ids, *copied, *step.variables("idlabel")}
    names = step.variables("var") or [v.name for v in data if not (v.is_text or v.name in used)]
    sources = _of_one_type([data[name] for name in names], formats)

    starts = step.by.starts(data, formats, str(step.source)) if step.by.keys else np.zeros(1, int)
    sizes = np.diff(starts, append=data.length)
    group = np.repeat(np.arange(len(starts)), sizes)
    heights = np.maximum(len(sources), sizes if copied else np.zeros_like(sizes))
    place = np.arange(data.length) - starts[group]
    column, headings = _named_columns(step, ids, group) if ids else _numbered_columns(step, place)
    check_size(heights.sum(), len(headings) + len(used) + 2)

    tops = np.cumsum(heights) - heights
    block = np.repeat(np.arange(len(starts)), heights)
    line = np.arange(len(block)) - tops[block]
    result = SasDataSet(
        [
            *data.select(step.by.names).take(starts[block]),
            *data.select(copied).take(np.where(line < sizes[block], starts[block] + line, -1)),
        ],
        len(block),
    )
    origins = _origins(step, sources).take(np.where(line < len(sources), line, -1))
    columns = _columns(sources, column, tops[group], (len(headings), len(block)))
    labels = _labels(step, column)
    new = [replace(v, name=headings[at], label=labels.get(at, "")) for at, v in enumerate(columns)]
    variables = [*result, *(v for v in origins if v.name not in result), *new]
    step.output(output_name(step.options), SasDataSet(variables, len(block)))


def _by_default(step: ProcStep, name: str) -> list[str]:
    """`_NAME_` and `_LABEL_` of the input stand for ID and IDLABEL."""
    found = [v.name for v in step.data if v.name.lower() == name and v.is_text]
    return [name for name in found if name not in step.by.names]


def _of_one_type(sources: list[SasVariable], formats: FormatCatalog) -> list[SasVariable]:
    """Beside text, numbers become text by their formats, with leading blanks."""

    def as_text(variable: SasVariable) -> SasVariable:
        format = variable.format or "BEST12."
        write = formats.writer(format)
        values = np.array([write(v).rstrip(" ") for v in variable.values.tolist()], dtype=object)
        return SasVariable(variable.name, values, formats.width(format), variable.label)

    if not any(variable.is_text for variable in sources):
        return sources
    return [variable if variable.is_text else as_text(variable) for variable in sources]


def _numbered_columns(step: ProcStep, place: Array) -> tuple[Array, list[str]]:
    """Each row's column, and the columns' names."""
    check_size(0, count := int(place.max(initial=-1)) + 1)
    prefix, suffix = step.options.get("prefix", "COL"), step.options.get("suffix", "")
    return place, [as_name(f"{prefix}{at + 1}{suffix}", "prefix=") for at in range(count)]


def _named_columns(step: ProcStep, ids: list[str], group: Array) -> tuple[Array, list[str]]:
    """Each row's column, or -1 if it is left out, and the names in order of first appearance."""
    keys, options = step.data.select(ids), step.options
    rows = np.flatnonzero(~np.any([is_absent(key.values) for key in keys], axis=0))
    if omitted := keys.length - len(rows):
        step.workspace.note(f"{omitted} observations omitted due to missing ID values.", "WARNING")
    between = unquoted(options.get("delimiter", ""))
    texts = zip(*map(step.workspace.formats.formatted, keys.take(rows)), strict=True)
    codes, joined = pd.factorize(np.array([between.join(parts) for parts in texts], dtype=object))
    prefix, suffix = unquoted(options.get("prefix", "")), unquoted(options.get("suffix", ""))
    names = np.array([_column_name(prefix + text + suffix) for text in joined], dtype=object)
    merged = pd.factorize(np.array([name.lower() for name in names], dtype=object))[0]
    column = np.full(keys.length, -1)
    column[rows] = merged[codes]
    headings = list(names[np.unique(merged, return_index=True)[1]])
    cells = pd.Series(group[rows] * len(headings) + column[rows])
    repeated = rows[cells.duplicated(keep="last").to_numpy()]
    if len(repeated) and "let" not in options:
        raise IpwsurvError(
            f'The ID value "{headings[column[repeated[0]]]}" occurs twice in the same BY group. '
            "Remove the repeats, or add LET to keep the last."
        )
    column[repeated] = -1
    return column, headings


def _column_name(text: str) -> str:
    """Signs and points become letters only if the whole name, with any prefix, is a number."""
    is_number = re.fullmatch(rf"(?i)[-+]?{NUMBER}", text)
    return valid_name(text.translate(_SIGNS) if is_number else text)


def _origins(step: ProcStep, sources: list[SasVariable]) -> SasDataSet:
    """`_NAME_`, and `_LABEL_` if any variable has a label."""
    variables = []
    for kind, shortest in (("name", 8), ("label", 40)):
        texts = np.array([getattr(source, kind) for source in sources], dtype=object)
        name = as_name(step.options.get(kind, f"_{kind.upper()}_"), f"{kind}=")
        if kind == "name" or any(texts):
            length = max([shortest, *map(len, texts)])
            variables.append(SasVariable(name, texts, length, f"{kind.upper()} OF FORMER VARIABLE"))
    return SasDataSet(variables)


def _columns(
    sources: list[SasVariable], column: Array, tops: Array, shape: tuple[int, int]
) -> list[SasVariable]:
    """The new variables, as yet unnamed. `tops` has the first row of each old row's block."""
    if not sources:
        return []
    cells = taken(sources[0].values[:0], np.full(shape[0] * shape[1], -1)).reshape(shape)
    rows = np.flatnonzero(column >= 0)
    for line, source in enumerate(sources):
        cells[column[rows], tops[rows] + line] = source.values[rows]
    length = max(source.length for source in sources)
    format = sources[0].format if len({source.format for source in sources}) == 1 else ""
    return [SasVariable("", values, length, format=format) for values in cells]


def _labels(step: ProcStep, column: Array) -> dict[int, str]:
    """The label from IDLABEL of each new column, by its number."""
    names = step.variables("idlabel") or _by_default(step, "_label_")
    if len(names) > 1:
        raise IpwsurvError("IDLABEL takes one variable.")
    if not names:
        return {}
    texts = step.workspace.formats.formatted(step.data[names[0]])
    return dict(zip(column.tolist(), texts, strict=True))


PROCEDURES = [
    SasProcedure(
        "transpose",
        _transpose,
        OptionList("data= out= prefix= suffix= name= label= delimiter|delim= let"),
        {"by": ClauseForm(), "idlabel": ClauseForm(), "id": ClauseForm()}
        | {name: ClauseForm(repeats=True) for name in ("var", "copy")},
    )
]
