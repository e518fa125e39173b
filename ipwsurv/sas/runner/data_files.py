"""A data set's file. We cannot write .sas7bdat, so what a program saves is a transport file."""

import re
import struct
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.files.parse_errors import reading
from ipwsurv.files.statistical import READERS, transport_member
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.transport import read_transport, transport_bytes
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import missing_codes, special_missing

SAVED_SUFFIX, OWN_SUFFIX = ".xpt", ".sas7bdat"
_SMALLEST = 16.0**-65


def load_data_set(path: Path, suffix: str, member: str | None = None) -> SasDataSet:
    """The values as stored, with their attributes. `suffix` gives the kind of file."""
    try:
        if suffix != SAVED_SUFFIX:
            return _through_readstat(path, suffix)
        with reading("a SAS transport file"):
            return read_transport(transport_member(path.read_bytes(), member))
    except IpwsurvError as error:
        raise IpwsurvError(f"{path}: {error}") from None


def without_tiny(data: SasDataSet) -> tuple[SasDataSet, list[str]]:
    """The data with 0 for numbers too small for a transport file, and the variables changed."""
    changed = [
        replace(variable, values=np.where(tiny, 0.0, variable.values))
        for variable in data
        if not variable.is_text
        and (tiny := (np.abs(variable.values) < _SMALLEST) & (variable.values != 0)).any()
    ]
    return data.with_variables(changed), [variable.name for variable in changed]


def saved_bytes(data: SasDataSet, member: str) -> bytes:
    """The data as a transport file. Raises unless that reads back the same."""
    try:
        content = transport_bytes(data, member)
    except (struct.error, UnicodeError):
        raise IpwsurvError(
            "A transport file cannot hold text, a label or a format of this size or kind. "
            "Shorten it, or keep the data set in WORK."
        ) from None
    for variable, read in zip(data, read_transport(content), strict=True):
        if _comparable_contents(variable) != _comparable_contents(read):
            raise IpwsurvError(
                f"A transport file cannot hold the name, attributes or values of {variable.name} "
                "exactly. Change or drop it, or keep the data set in WORK."
            )
    return content


def _comparable_contents(variable: SasVariable) -> tuple[object, ...]:
    """All that a saved variable must keep. `8.` and `8.0` are one format."""
    values: object
    if variable.is_text:
        values = variable.values.tolist()
    else:
        numbers = np.where(np.isnan(variable.values), np.nan, variable.values)
        values = numbers.tobytes(), missing_codes(variable.values).tobytes()
    formats = [re.sub(r"\.0+$", ".", format) for format in (variable.format, variable.informat)]
    return variable.name, variable.length, variable.label.rstrip(" "), formats, values


def _through_readstat(path: Path, suffix: str) -> SasDataSet:
    import pyreadstat

    program, reader = READERS[suffix]
    read = getattr(pyreadstat, reader)
    with tempfile.TemporaryDirectory() as folder, reading(f"a {program} file"):
        copy = Path(folder, "data" + suffix)  # The library needs a plain path.
        copy.write_bytes(path.read_bytes())
        options = {"disable_datetime_conversion": True, "user_missing": True}
        _, meta = read(str(copy), metadataonly=True, encoding="latin1")
        check_size(meta.number_rows or 0, len(meta.column_names))
        try:
            frame, meta = read(str(copy), **options)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):  # Old files name no encoding.
            frame, meta = read(str(copy), encoding="cp1252", **options)
        variables = [
            SasVariable(
                name,
                _stored(frame[name], meta.readstat_variable_types[name] == "string"),
                meta.variable_storage_width[name],
                (meta.column_names_to_labels.get(name) or "").rstrip(" "),
                meta.original_variable_types.get(name) or "",
            )
            for name in frame
        ]
    if meta.variable_value_labels:
        raise IpwsurvError(
            f"{min(meta.variable_value_labels)} has value labels, of which SAS would make formats. "
            "That is not supported. Read the file with read_data, and give it to the Session."
        )
    return SasDataSet(map(_from_stata if suffix == ".dta" else _from_sas, variables), len(frame))


def _stored(series: pd.Series, is_text: bool) -> Array:
    """pyreadstat gives a special missing value as its letter."""
    if is_text:
        return np.array([v.rstrip(" ") if isinstance(v, str) else "" for v in series], dtype=object)
    if pd.api.types.is_numeric_dtype(series):
        values = series.to_numpy(float)
        return np.where(np.isfinite(values), values, np.nan)
    return np.array([special_missing(v) if isinstance(v, str) else v for v in series], dtype=float)


def _from_sas(variable: SasVariable) -> SasVariable:
    """Older versions of pyreadstat leave out a format's dot, and give NULL for none."""
    format = "" if variable.format == "NULL" else variable.format.upper()
    return replace(variable, format=f"{format}." if format and "." not in format else format)


def _from_stata(variable: SasVariable) -> SasVariable:
    """Both programs count days from 1960."""
    is_date = re.match(r"%-?t?d", variable.format)
    if not is_date and re.match(r"%-?t", variable.format):
        raise IpwsurvError(f"{variable.name} has the format {variable.format}: not supported.")
    length = max([1, *map(len, variable.values)]) if variable.is_text else 8
    return replace(variable, length=length, format="DATE9." if is_date else "")
