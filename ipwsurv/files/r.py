"""Data frames in R's .rds and .RData files.

rdata parses the file. Its converter is not used: it converts every object of a workspace, fitted
models included, and returns dates, labelled codes and 64-bit integers as bare doubles. Nor is its
expansion of lazy vectors, which differs from R's.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.files.epochs import DAY, dates_since
from ipwsurv.files.labels import labelled
from ipwsurv.files.layout import ROW_NAME
from ipwsurv.files.lazy_vectors import expanded
from ipwsurv.files.numerals import INEXACT
from ipwsurv.files.options import ReadOptions, choose_table
from ipwsurv.files.parse_errors import reading

if TYPE_CHECKING:
    from rdata.parser import RObject

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the flags of a string in R's serialization


def read_r(content: bytes, options: ReadOptions) -> pd.DataFrame:
    """The data frame `options.table`, or the only one in the file."""
    from rdata.parser import parse_data

    with reading("an R file", "Save the data frame alone, with saveRDS()."):
        workspace = content.startswith(b"RD")
        parsed = parse_data(content, expand_altrep=False, extension=".rda" if workspace else ".rds")
    reader = _RDataReader(options.encoding or parsed.extra.encoding or "utf-8")
    top = expanded(parsed.object)
    objects = reader.pairs(top) if workspace else {"data": top}
    if not workspace and top.info.type.name == "VEC" and not reader.is_frame(top):
        objects = dict(zip(reader.attribute(top, "names"), map(expanded, top.value), strict=False))
    frames = [name for name, node in objects.items() if reader.is_frame(node)]
    return reader.frame(objects[choose_table(frames, options.table, "data frames")], options)


class _RDataReader:
    """Turns rdata's parsed nodes into columns."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def string(self, node: RObject) -> str | None:
        flags = node.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return None if node.value is None else node.value.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            raise IpwsurvError(
                f"The text {node.value[:40]!r} is not valid {encoding}. "
                'Pass the code page of the R session that saved it, such as encoding="cp1252".'
            ) from None

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """A pairlist, in which R keeps both attributes and a workspace."""
        found = {}
        while node is not None and node.info.type.name == "LIST" and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            value, node = node.value
            found[str(self.string(symbol.value))] = expanded(value)
        return found

    def vector(self, node: RObject) -> np.ndarray:
        if node.info.type.name == "STR":
            return np.array([self.string(item) for item in node.value], dtype=object)
        if np.ma.is_masked(node.value):
            return node.value.astype(float).filled(np.nan)
        values = np.array(node.value)
        if values.dtype.kind == "f":  # R's NA is a signalling NaN, at which NumPy warns
            with np.errstate(invalid="ignore"):
                return np.where(np.isnan(values), np.nan, values)
        return values.astype(np.int64) if values.dtype.kind == "i" else values

    def attribute(self, node: RObject, name: str) -> list:
        found = self.pairs(node.attributes).get(name)
        return self.vector(found).tolist() if found is not None and _is_atomic(found) else []

    def is_frame(self, node: RObject) -> bool:
        return "data.frame" in self.attribute(node, "class")

    def frame(self, node: RObject, options: ReadOptions) -> pd.DataFrame:
        names = self.attribute(node, "names")
        if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
            raise IpwsurvError(f"More than one column is named {first_few(repeated)}. Rename them.")
        data: dict[str, list | np.ndarray | pd.Categorical | pd.Series] = {}
        labels, value_labels = {}, {}
        row_names = self.attribute(node, "row.names")
        if row_names and isinstance(row_names[0], str) and ROW_NAME not in names:
            data[ROW_NAME] = row_names
        chosen = options.chosen([*data, *names])
        for name, stored in zip(names, node.value, strict=True):
            if name not in chosen:
                continue
            column = expanded(stored)
            if column.info.type.name == "ALTREP":
                raise IpwsurvError(
                    f"{name} is stored in a form that only the R package that made it can read. "
                    "Save the data again, with saveRDS(data, file, version = 2)."
                )
            if not _is_atomic(column) or np.prod(self.attribute(column, "dim")[1:]) > 1:
                warn(
                    f"{name} is a list or matrix column, and was left out. Split it up in R.",
                    "file-layout",
                )
                continue
            data[name] = self.column(name, column)
            labels[name] = next(iter(self.attribute(column, "label")), None)
            if codes := self.attribute(column, "labels"):
                words = self.attribute(self.pairs(column.attributes)["labels"], "names")
                value_labels[name] = dict(zip(codes, words, strict=False))
        data = {name: data[name] for name in chosen if name in data}
        return labelled(data, labels, value_labels)

    def column(self, name: str, node: RObject) -> np.ndarray | pd.Categorical | pd.Series:
        classes = self.attribute(node, "class")
        if "integer64" in classes:
            return _integer64(np.array(node.value, dtype=np.float64).view(np.int64))
        values = self.vector(node)
        if "factor" in classes:
            return _factor(values, self.attribute(node, "levels"), "ordered" in classes)
        if "Date" in classes:
            return dates_since("1970-01-01", values, DAY, name)
        if "POSIXct" in classes:
            return _clock_times(name, values, [*self.attribute(node, "tzone"), ""][0])
        if "haven_labelled_spss" in classes:
            absent = np.isin(values, self.attribute(node, "na_values"))
            if bounds := self.attribute(node, "na_range"):
                absent |= (bounds[0] <= values) & (values <= bounds[1])
            return np.where(absent, np.nan, values)
        return values


def _is_atomic(node: RObject) -> bool:
    return node.info.type.name in ("LGL", "INT", "REAL", "STR")


def _factor(codes: np.ndarray, levels: list, ordered: bool) -> np.ndarray | pd.Categorical:
    """Categories in R's order, so the reference stays R's. `factor(0:1)` is an indicator."""
    positions = np.nan_to_num(codes, nan=0).astype(np.int64) - 1
    if levels == ["0", "1"]:
        return codes - 1
    absent = "<NA>" if "NA" in levels else "NA"  # the level that addNA() makes
    named = [absent if level is None else level for level in levels]
    return pd.Categorical.from_codes(positions, named, ordered=ordered)


def _integer64(values: np.ndarray) -> np.ndarray:
    absent = values == np.iinfo(np.int64).min
    if (np.abs(values[~absent]) >= INEXACT).any():
        texts = values.astype(str).astype(object)
        texts[absent] = None
        return texts
    return np.where(absent, np.nan, values) if absent.any() else values


def _clock_times(name: str, seconds: np.ndarray, zone: str) -> pd.Series:
    """The times that R prints. Without a zone that depends on the computer, so they are UTC."""
    moments = pd.Series(dates_since("1970-01-01", seconds, 1.0, name))
    if moments.dtype.kind != "M" or zone in ("UTC", "GMT"):
        return moments
    try:
        return moments.dt.tz_localize("UTC").dt.tz_convert(zone or "?").dt.tz_localize(None)
    except (KeyError, ValueError, OSError):
        warn(
            f"{name} has no known time zone, so its times are in UTC and may differ from R's.",
            "file-cells",
        )
        return moments
