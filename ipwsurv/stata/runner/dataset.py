"""The data in memory, with Stata's storage types."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame, as_pandas
from ipwsurv.data.time import days, unit_of
from ipwsurv.errors import first_few, suggest
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.statements.columns import joint_ranks, named_series, plain_values, taken
from ipwsurv.statements.evaluation import as_value, is_absent
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import in_order

INTEGERS = {"byte": (-127, 100), "int": (-32_767, 32_740), "long": (-2_147_483_647, 2_147_483_620)}
"""The range of each type of whole number."""

TYPE = r"byte|int|long|float|double|str[0-9]*|strL"

_RESERVED = {"if", "in", "using", "with", "_n", "_N", "_b", "_se", "_cons", "_all", "_pi", "_rc"}


@dataclass(frozen=True, eq=False)
class DataColumn:
    """A variable. Its `values` are never changed in place, so copies of the data share them.

    Attributes:
        values: Text, or numbers in double precision that are rounded as `type` would store them.
        type: byte, int, long, float, double or str.
        value_label: The name of its set of value labels.
        omit: The level that `xi` omits, as set by `char name[omit]`.
    """

    values: Array
    type: str
    label: str = ""
    format: str = ""
    value_label: str = ""
    omit: str = ""

    @classmethod
    def of(cls, values: Array, type: str = "float") -> "DataColumn":
        """Values as a new variable of this type would hold them. Text is always `str`."""
        values = as_value(values)
        if values.dtype == object:
            if re.fullmatch(r"str[0-9]+", type):  # It keeps only so many bytes.
                cut = (text.encode()[: int(type[3:8])].decode(errors="ignore") for text in values)
                values = np.array(list(cut), object)
            return cls(values, "str")
        with np.errstate(all="ignore"):
            if type == "float":
                values = np.where(
                    np.abs(values) > 1.7014e38, np.nan, values.astype(np.float32)
                ).astype(float)
            elif type in INTEGERS:
                whole, (low, high) = np.trunc(values), INTEGERS[type]
                values = np.where((whole < low) | (whole > high), np.nan, whole + 0.0)
        return cls(values, type)

    def holding(self, values: Array) -> "DataColumn":
        """The same variable with other values. A type of whole numbers grows to hold them."""
        type = self.type
        if type in INTEGERS and (smallest := smallest_type(values)) not in INTEGERS:
            fractional = (values % 1 > 0).any()
            type = "float" if fractional and type != "long" else smallest
        elif type in INTEGERS:
            type = max(type, smallest, key=list(INTEGERS).index)
        return replace(self, values=DataColumn.of(values, type).values, type=type)


@dataclass(eq=False)
class Dataset:
    """Variables by name, in order.

    Attributes:
        value_labels: By the name of a set, the text of each code.
        hidden: Values that follow the rows but are no variables, such as `e(sample)`.
        characteristics: Settings that are saved with the data, such as those of `stset`.
        random: Whether the data rest on random draws.
        exact: Whether names must be written in full, as after `set varabbrev off`.
    """

    length: int = 0
    columns: dict[str, DataColumn] = field(default_factory=dict)
    value_labels: dict[str, Mapping[float, str]] = field(default_factory=dict)
    hidden: dict[str, Array] = field(default_factory=dict)
    characteristics: dict[str, str] = field(default_factory=dict)
    random: bool = False
    exact: bool = False

    @classmethod
    def of(cls, frame: Frame) -> "Dataset":
        """A copy of a DataFrame, with the labels in its `attrs`. Dates become days since 1960."""
        columns, attrs = list(named_series(frame)), getattr(frame, "attrs", {})
        data = cls(len(as_pandas(frame)))
        for name, series in columns:
            column = replace(_column(series), label=attrs.get("labels", {}).get(name, ""))
            if codes := attrs.get("value_labels", {}).get(name):
                column, data.value_labels[name] = replace(column, value_label=name), dict(codes)
            data.add(name, column)
        return data

    def frame(self, names: Iterable[str] | None = None, *, typed: bool = False) -> pd.DataFrame:
        """Some variables or all, with labels in `attrs`. Numbers are double unless `typed`."""
        columns = {name: self.columns[name] for name in (self.columns if names is None else names)}
        values = {name: _typed(c) if typed else c.values for name, c in columns.items()}
        frame = pd.DataFrame(values, pd.RangeIndex(self.length), copy=typed)
        labels = {name: column.label for name, column in columns.items() if column.label}
        codes = {name: dict(own) for name in columns if (own := self.labels_of(name))}
        frame.attrs = {k: v for k, v in (("labels", labels), ("value_labels", codes)) if v}
        return frame

    def copy(self) -> "Dataset":
        """A copy that later commands leave as it is. It shares the arrays, so it is cheap."""
        names = "columns", "value_labels", "hidden", "characteristics"
        return replace(self, **{name: getattr(self, name).copy() for name in names})

    def __getitem__(self, name: str) -> Array:
        return self.columns[name].values

    def numbers(self, name: str) -> Array:
        """The values of a variable that must exist and be numeric."""
        if name not in self.columns:
            raise StataError(f"variable {name} not found", 111)
        if self[name].dtype == object:
            raise StataError(f"{name} is a string variable, and a number is needed", 109)
        return self[name]

    def complete(self, names: Iterable[str], rows: Array) -> Array:
        """Those of the rows on which none of these variables is missing."""
        known = np.ones(len(rows), dtype=bool)
        for name in names:
            known &= ~is_absent(self[name][rows])
        return rows[known]

    def spread(self, rows: Array, values: Array) -> Array:
        """A column with `values` on the rows at these positions, and missing elsewhere."""
        text = values.dtype == object
        full = np.full(self.length, "", object) if text else np.full(self.length, np.nan)
        full[rows] = values
        return full

    def find(self, word: str) -> str:
        """The variable that has this name, or the only one that begins with it."""
        if word in self.columns:
            return word
        if len(found := self.abbreviated(word)) > 1:
            raise StataError(f"{word} ambiguous abbreviation: it could be {first_few(found)}", 111)
        if not found:
            raise StataError(f"variable {word} not found.{suggest(word, self.columns)}", 111)
        return found[0]

    def abbreviated(self, word: str) -> list[str]:
        """The variables that this word could be short for."""
        return [name for name in self.columns if word and not self.exact and name.startswith(word)]

    def labels_of(self, name: str) -> Mapping[float, str]:
        """A variable's value labels."""
        return self.value_labels.get(self.columns[name].value_label, {})

    def check_new(self, name: str) -> None:
        """Raise unless a new variable may have this name."""
        if (
            not re.fullmatch(r"[^\W\d]\w{0,31}", name)
            or name in _RESERVED
            or re.fullmatch(TYPE, name)
        ):
            raise StataError(f"{name} invalid name")
        if name in self.columns:
            raise StataError(f"variable {name} already defined", 110)

    def add(self, name: str, column: DataColumn) -> None:
        """Add a new variable at the end."""
        if name in self.columns:
            raise StataError(f"variable {name} already defined", 110)
        check_size(self.length, len(self.columns) + 1)
        assert column.values.shape == (self.length,)
        self.columns[name] = column

    def take(self, rows: Array) -> None:
        """Keep the rows at these positions, in this order. A position of -1 is a new, empty row."""
        check_size(len(rows), len(self.columns))
        self.columns = {
            k: replace(c, values=taken(c.values, rows)) for k, c in self.columns.items()
        }
        self.hidden = {name: taken(values, rows) for name, values in self.hidden.items()}
        self.length = len(rows)

    def lengthen(self, length: int) -> None:
        """Add empty rows at the end, up to this length."""
        rows = np.arange(length)
        rows[self.length :] = -1
        self.take(rows)

    def subset(self, names: Iterable[str], rows: Array) -> "Dataset":
        """New data with these variables and rows, and the same labels and characteristics."""
        data = replace(self.copy(), columns={name: self.columns[name] for name in names}, hidden={})
        data.take(rows)
        return data

    def move(self, names: Sequence[str], position: int) -> None:
        """Put these variables after the first `position` of the others."""
        others = [name for name in self.columns if name not in names]
        order = [*others[:position], *names, *others[position:]]
        self.columns = {name: self.columns[name] for name in order}

    def ranks(self, names: Sequence[str]) -> Array:
        """Each row's group by these variables, from 0 in sorted order. Missing values come last."""
        return joint_ranks([in_order(self[name], 1) for name in names], self.length)

    def sort(self, names: Sequence[str]) -> None:
        """Ties keep their order."""
        if (np.diff(ranks := self.ranks(names)) < 0).any():
            self.take(np.argsort(ranks, kind="stable"))


def smallest_type(values: Array) -> str:
    """The smallest type of whole number that holds the values, or else double."""
    known = values[~np.isnan(values)]
    low, high = known.min(initial=0), known.max(initial=0)
    fitting = (name for name, (a, b) in INTEGERS.items() if a <= low and high <= b)
    return "double" if (known % 1).any() else next(fitting, "double")


def widest_type(types: Collection[str]) -> str:
    """The storage type that holds the values of all these types."""
    if "long" in types and "float" in types:
        return "double"
    return max(types, key=[*INTEGERS, "float", "double", "str"].index)


def _column(series: pd.Series) -> DataColumn:
    if unit_of(series) != "number":
        return DataColumn(days(series), "double", format="%td" if unit_of(series) == "date" else "")
    if (values := plain_values(series)).dtype == object:
        return DataColumn(values, "str")
    levels = series.cat.categories if isinstance(series.dtype, pd.CategoricalDtype) else series
    if pd.api.types.infer_dtype(levels, skipna=True) in ("integer", "boolean"):
        return DataColumn(values, smallest_type(values))
    return DataColumn(values, "float" if str(series.dtype).lower() == "float32" else "double")


def _typed(column: DataColumn) -> Array:
    if column.type in INTEGERS and not np.isnan(column.values).any():
        return column.values.astype(np.int64)
    return column.values.astype(np.float32) if column.type == "float" else column.values
