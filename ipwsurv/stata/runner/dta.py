"""Files in Stata's format, with all that a script can see: types, formats, labels and .a to .z."""

import struct
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.files.parse_errors import reading
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.dataset import INTEGERS, DataColumn, Dataset
from ipwsurv.stata.runner.formats import DEFAULT_FORMATS
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import missing_codes, special_missing

DATA_LABEL, FILE_NAME = "data label", "file name"
"""Keys of `Dataset.characteristics`. With their spaces, they can be no names of Stata's."""

_TYPES = {"int8": "byte", "int16": "int", "int32": "long", "float": "float", "double": "double"}

# Each type's code, and NumPy's name for it.
_STORAGE = {
    "byte": (65530, "<i1"),
    "int": (65529, "<i2"),
    "long": (65528, "<i4"),
    "float": (65527, "<f4"),
    "double": (65526, "<f8"),
}
_LONGEST_TEXT = 2045


def read_dta(path: Path) -> Dataset:
    """A file's data. The last few are remembered, since a bootstrap reads one again and again."""
    status = path.stat()
    return _read(path, status.st_mtime_ns, status.st_size).copy()


@lru_cache(maxsize=4)
def _read(path: Path, _time: int, _size: int) -> Dataset:
    import pyreadstat

    with reading(f"a Stata file, {path.name}", "Save it again from Stata."):
        _, meta = pyreadstat.read_dta(str(path), metadataonly=True)
        check_size(meta.number_rows or 0, meta.number_columns or 0)
        frame, meta = pyreadstat.read_dta(
            str(path), user_missing=True, disable_datetime_conversion=True
        )
    characteristics = _characteristics(path)
    data = Dataset(len(frame), characteristics=characteristics.get("_dta", {}))
    data.characteristics[DATA_LABEL] = meta.file_label or ""
    for name, series in frame.items():
        type = _TYPES.get(meta.readstat_variable_types[name], "str")
        data.columns[name] = DataColumn(
            np.array(series.fillna(""), object) if type == "str" else _numbers(series.to_numpy()),
            type,
            meta.column_names_to_labels.get(name) or "",
            meta.original_variable_types.get(name) or "",
            meta.variable_to_label.get(name) or "",
            characteristics.get(name, {}).get("omit", ""),
        )
    for name, labels in meta.value_labels.items():
        codes = _numbers(np.array(list(labels), object)).tolist()
        data.value_labels[name] = dict(zip(codes, labels.values(), strict=True))
    return data


def _numbers(values: Array) -> Array:
    """pyreadstat gives .a as the letter."""
    if values.dtype == object:
        return np.array([special_missing(v) if isinstance(v, str) else v for v in values], float)
    return values.astype(float)


def _characteristics(path: Path) -> dict[str, dict[str, str]]:
    """By variable, or `_dta` for the settings of `stset`, in a file of Stata 13 or later."""
    with path.open("rb") as file:
        head = file.read(1000)
        if not head.startswith(b"<stata_dta>"):
            return {}
        order: Literal["big", "little"] = "big" if b"<byteorder>MSF" in head else "little"
        at = head.rfind(b"</header><map>") + len(b"</header><map>") + 8 * 8
        start, end = (int.from_bytes(head[i : i + 8], order) for i in (at, at + 8))
        if not start < end <= path.stat().st_size:
            return {}
        file.seek(start)
        entries = file.read(end - start).split(b"<ch>")[1:]
    width = 33 if b"<release>117" in head else 129
    found: dict[str, dict[str, str]] = {}
    for entry in entries:
        owner, name, text = (
            entry[4 + k * width :].partition(b"\0")[0].decode(errors="replace") for k in range(3)
        )
        found.setdefault(owner, {})[name] = text
    return found


def write_dta(data: Dataset, path: Path) -> None:
    """Format 118, of Stata 14 and later. No library writes types, formats and .a together."""
    columns = list(data.columns.values())
    stored = [_stored(name, column) for name, column in data.columns.items()]
    records = np.zeros(data.length, [(f"v{k}", values.dtype) for k, values in enumerate(stored)])
    for k, values in enumerate(stored):
        records[f"v{k}"] = values
    codes, formats = [], []
    for column, values in zip(columns, stored, strict=True):
        codes.append(values.itemsize if column.type == "str" else _STORAGE[column.type][0])
        usual = DEFAULT_FORMATS.get(column.type, f"%{max(values.itemsize, 9)}s")
        formats.append(column.format or usual)
    sections = {
        "variable_types": np.array(codes, "<u2").tobytes(),
        "varnames": _padded(list(data.columns), 129),
        "sortlist": bytes(2 * len(columns) + 2),
        "formats": _padded(formats, 57),
        "value_label_names": _padded([column.value_label for column in columns], 129),
        "variable_labels": _padded([column.label[:80] for column in columns], 321),
        "characteristics": b"".join(
            [_characteristic("_dta", k, v) for k, v in data.characteristics.items() if " " not in k]
            + [_characteristic(name, "omit", c.omit) for name, c in data.columns.items() if c.omit]
        ),
        "data": records.tobytes(),
        "strls": b"",
        "value_labels": b"".join(_label_set(data, name) for name in data.value_labels),
    }
    head = _header(data)
    parts = [*(_tagged(*pair) for pair in sections.items()), b"</stata_dta>"]
    places = np.cumsum([0, len(head), len(_tagged("map", bytes(14 * 8))), *map(len, parts)])
    with path.open("wb") as file:
        file.writelines([head, _tagged("map", places.astype("<u8").tobytes()), *parts])


def _header(data: Dataset) -> bytes:
    label = data.characteristics.get(DATA_LABEL, "")[:80].encode()
    fields = {
        "release": b"118",
        "byteorder": b"LSF",
        "K": struct.pack("<H", len(data.columns)),
        "N": struct.pack("<Q", data.length),
        "label": struct.pack("<H", len(label)) + label,
        "timestamp": b"\0",
    }
    return b"<stata_dta>" + _tagged("header", b"".join(_tagged(*pair) for pair in fields.items()))


def _stored(name: str, column: DataColumn) -> Array:
    """The values as the file holds them. Missing values are the largest numbers of each type."""
    if column.type == "str":
        texts = [text.encode() for text in column.values]
        if (width := max(map(len, texts), default=0)) > _LONGEST_TEXT:
            raise IpwsurvError(f"{name} has text of over 2,045 bytes. Drop it before saving.")
        return np.array(texts, f"S{max(width, 1)}")
    codes = missing_codes(column.values).astype(float)
    if column.type in INTEGERS:
        missing = INTEGERS[column.type][1] + 1 + codes
    else:
        missing = 2.0 ** (127 if column.type == "float" else 1023) * (1 + codes / 4096)
    values = np.where(np.isnan(column.values), missing, column.values)
    return values.astype(_STORAGE[column.type][1])


def _characteristic(owner: str, name: str, text: str) -> bytes:
    content = _padded([owner, name], 129) + text.encode() + b"\0"
    return _tagged("ch", struct.pack("<I", len(content)) + content)


def _label_set(data: Dataset, name: str) -> bytes:
    labels = data.value_labels[name]
    codes = _stored(name, DataColumn.of(np.array(list(labels), float), "long"))
    order, texts = np.argsort(codes), [text.encode() + b"\0" for text in labels.values()]
    places = np.cumsum([0, *(len(texts[k]) for k in order)])
    table = np.array([len(labels), places[-1], *places[:-1], *codes[order]], "<i4").tobytes()
    table += b"".join(texts[k] for k in order)
    return _tagged("lbl", struct.pack("<I", len(table)) + _padded([name], 132) + table)


def _padded(texts: list[str], width: int) -> bytes:
    return b"".join(text.encode()[: width - 1].ljust(width, b"\0") for text in texts)


def _tagged(tag: str, content: bytes) -> bytes:
    return f"<{tag}>".encode() + content + f"</{tag}>".encode()
