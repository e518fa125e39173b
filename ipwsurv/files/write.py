"""`write_data`: write a frame for Stata, for SAS or as CSV, without changing its values."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame, as_pandas, is_frame
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.files.numerals import INEXACT
from ipwsurv.files.stata_records import find_records, first_rows, place_among

_SAS_NAME = re.compile(r"(?!_(n|error|all|numeric|character)_$)[a-z_]\w{0,31}", re.A | re.I)
_STATA_NAME = re.compile(
    r"(?!(_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip|"
    r"str\d+|strL|using|with)$)[^\W\d]\w{0,31}"
)
# The smallest and largest magnitudes, and the most bytes of text, that a format holds.
_LIMITS = {".dta": (0.0, 8.98e307, 2045), ".xpt": (5.4e-79, 4.5e74, 32767)}
_DAY_ZERO = np.datetime64("1960-01-01", "us")


def write_data(frame: Frame, path: str | os.PathLike[str]) -> None:
    """Write a frame to a `.dta`, `.xpt` or `.csv` file, with every digit.

    A name or value that the format cannot hold is an error. A named index is written as columns,
    True and False as 1 and 0, and labels in `attrs` where the format has a place for them.
    Nothing is returned.

    Args:
        frame: The data, from pandas, polars or Arrow. For weights, pass `weights.to_frame()`.
        path: The file, whose ending chooses the format. An existing file is replaced.

    Examples:
        >>> import tempfile
        >>> import pandas as pd
        >>> from ipwsurv import write_data
        >>> frame = pd.DataFrame({"id": [1, 2], "weight": [0.8, 1.25]})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_data(frame, f"{folder}/weights.dta")
    """
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in (".csv", *_LIMITS):
        raise IpwsurvError(f"Cannot write {target.name}. End the name in .dta, .xpt or .csv.")
    if not target.parent.is_dir():
        raise IpwsurvError(f"The folder {target.parent} does not exist. Create it first.")
    if is_frame(frame):
        frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise IpwsurvError(
            f"write_data takes a DataFrame, not {type(frame).__name__}. "
            "For weights, pass weights.to_frame()."
        )
    named = [name for name in frame.index.names if name is not None and name not in frame]
    data = frame.reset_index(named) if named else frame.copy(deep=False)
    data.index = pd.RangeIndex(len(data))
    _check_names([*data.columns], suffix)
    data = pd.DataFrame({name: _storable(column) for name, column in data.items()}, copy=False)
    if suffix == ".csv":
        _write_csv(data, target)
        return
    for name, column in data.items():
        _check_values(str(name), column, suffix)
    labels = {name: text for name, text in frame.attrs.get("labels", {}).items() if name in data}
    # Written aside first: the library needs a plain path, and a failure must not spoil an old file.
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "data" + suffix)
        if suffix == ".dta":
            pieces = _write_stata(data, draft, labels, frame.attrs.get("value_labels", {}))
        else:
            _write_transport(data, draft, labels, target.stem)
            pieces = [draft.read_bytes()]
    with target.open("wb") as file:
        file.writelines(pieces)


def _check_names(names: list, suffix: str) -> None:
    if not names:
        raise IpwsurvError("The frame has no columns, so there is nothing to write.")
    times = Counter(str(name).upper() if suffix == ".xpt" else str(name) for name in names)
    if repeated := [name for name, number in times.items() if number > 1]:
        raise IpwsurvError(
            f"More than one column would be named {first_few(repeated)} in a {suffix} file. "
            "Rename them."
        )
    rule = {".dta": _STATA_NAME, ".xpt": _SAS_NAME}.get(suffix)
    if bad := [n for n in names if rule and not (isinstance(n, str) and rule.fullmatch(n))]:
        example = "v_" + re.sub(r"\W", "_", str(bad[0]), flags=re.ASCII)[:30]
        raise IpwsurvError(
            f"A {suffix} file cannot hold the names {first_few(bad, 10)}. A name has up to 32 "
            "letters, digits and underscores, does not start with a digit, and is not a reserved "
            f"word. Rename them, as in frame.rename(columns={{{bad[0]!r}: {example!r}}})."
        )


def _storable(column: pd.Series) -> pd.Series:
    """The column as signed integers, float64, clock times or text."""
    if column.dtype in (np.int8, np.int16, np.int32, np.float64):
        return column
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).astype("datetime64[us]")
    if column.dtype.kind == "m":
        raise IpwsurvError(
            f"{column.name} holds durations, whose unit the file cannot record. Make it a number, "
            'for example by dividing by pd.Timedelta("1D").'
        )
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("date", "datetime"):
        return _storable(pd.to_datetime(column))
    if kind in ("integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty"):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if not _loses_digits(column, values):
            whole = kind in ("integer", "boolean") and not column.hasnans
            return pd.Series(values.astype(np.int64) if whole else values, name=column.name)
        warn(
            f"{column.name} has more digits than a SAS or Stata number, and was written as text.",
            "file-writing",
        )
    return column.astype(object).map(str).astype(object).where(column.notna(), "")


def _loses_digits(column: pd.Series, floats: np.ndarray) -> bool:
    """Whether a column of whole numbers has an integer or decimal too long for a float."""
    long = column[np.abs(floats) >= INEXACT]
    stored_exactly = column.dtype.kind != "f" and any(
        not isinstance(x, float | np.floating) for x in long
    )
    return stored_exactly and bool((np.nan_to_num(floats) % 1 == 0).all())


def _check_values(name: str, column: pd.Series, suffix: str) -> None:
    smallest, largest, longest = _LIMITS[suffix]
    if column.dtype.kind == "f":
        size = np.abs(column.to_numpy())
        bad = size > largest
        if smallest:
            bad |= (size > 0) & (size < smallest)
    elif column.dtype.kind == "O":
        texts = column.to_numpy()
        unfit = {text for text in set(texts) if len(text.encode()) > longest or "\0" in text}
        bad = np.array([text in unfit for text in texts] if unfit else [], bool)
    else:
        return
    if bad.any():
        raise IpwsurvError(
            f"A {suffix} file cannot hold the value {str(column[bad].iloc[0])[:40]} of {name} "
            f"(row {first_few(np.flatnonzero(bad) + 1)}). Recode it, or write a .csv file."
        )


def _write_csv(data: pd.DataFrame, target: Path) -> None:
    for name, column in data.items():
        texts = [name, *(column.unique() if column.dtype.kind == "O" else ())]
        if formulas := [t for t in texts if re.match(r"\s*([=@]|[+-].*[(|!])", str(t))]:
            warn(
                f'{name} holds "{formulas[0]}", which was written unchanged and which a '
                "spreadsheet would run as a formula. For a spreadsheet, use export_table.",
                "file-writing",
            )
    data.to_csv(target, index=False)


def _dates_as_numbers(data: pd.DataFrame, per_second: int, date: str, date_time: str) -> dict:
    """Replace dates by counts since 1960, and give the display formats that mark them."""
    formats = {}
    for name in [name for name in data if data[name].dtype.kind == "M"]:
        elapsed = data[name].to_numpy() - _DAY_ZERO
        days = elapsed / np.timedelta64(1, "D")
        timed = bool((np.nan_to_num(days) % 1).any())
        data[name] = elapsed / np.timedelta64(10**6 // per_second, "us") if timed else days
        formats[name] = date_time if timed else date
    return formats


def _write_stata(
    data: pd.DataFrame, draft: Path, labels: dict, value_labels: dict
) -> Iterable[bytes]:
    """The pieces of the file. pyreadstat drafts it, with the rows in which a text first appears."""
    import pyreadstat

    types: dict[str, type] = {}
    for name in data:
        if data[name].dtype.kind == "i":  # a Stata long stops just short of int32's ends
            values = data[name].to_numpy()
            fits = values.min(initial=0) > -2e9 and values.max(initial=0) < 2e9
            types[name] = np.int32 if fits else float
    formats = _dates_as_numbers(data, 1000, "%td", "%tc")
    texts = {
        name: pd.factorize(data[name].to_numpy()) for name in data if data[name].dtype.kind == "O"
    }
    # The longest texts become strLs, which are stored by row.
    whole = data.empty or any(
        len(text.encode()) >= _LIMITS[".dta"][2] - 1 for _, seen in texts.values() for text in seen
    )
    rows = np.arange(len(data)) if whole else first_rows(codes for codes, _ in texts.values())
    pyreadstat.write_dta(
        data.take(rows).reset_index(drop=True).astype(types),
        str(draft),
        version=14,
        variable_format=formats,
        column_labels=_truncated_labels(labels, data, 80),
        variable_value_labels={
            name: codes
            for name, codes in value_labels.items()
            if name in data
            and data[name].dtype.kind in "if"
            and all(isinstance(code, int) and abs(code) < 2e9 for code in codes)
        },
    )
    content = draft.read_bytes()
    if whole:
        return [content]
    records = find_records(memoryview(content))
    assert records is not None
    return records.filled(
        [place_among(rows, texts[n][0]) if n in texts else data[n].to_numpy() for n in data]
    )


def _write_transport(data: pd.DataFrame, draft: Path, labels: dict, stem: str) -> None:
    """Version 5, which SAS's XPORT engine reads, if the data fit it, and otherwise version 8."""
    import pyreadstat

    formats = _dates_as_numbers(data, 1, "DATE9.", "DATETIME20.")
    texts = (text for name in data if data[name].dtype.kind == "O" for text in data[name].unique())
    old = all(len(name) <= 8 for name in data) and all(len(text.encode()) <= 200 for text in texts)
    member = stem.upper()[: 8 if old else 32]
    pyreadstat.write_xport(
        data,
        str(draft),
        file_format_version=5 if old else 8,
        table_name=member if _SAS_NAME.fullmatch(member) else "DATA",
        variable_format=formats,
        column_labels=_truncated_labels(labels, data, 40),
    )


def _truncated_labels(labels: dict, data: pd.DataFrame, size: int) -> list[str | None]:
    cut = {name: text.encode()[:size].decode(errors="ignore") for name, text in labels.items()}
    if shortened := [name for name in cut if cut[name] != labels[name]]:
        warn(
            f"The labels of {first_few(shortened)} were cut to the format's {size} bytes.",
            "file-writing",
        )
    return [cut.get(name) for name in data]
