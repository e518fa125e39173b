"""SAS, Stata and SPSS files, through pyreadstat."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.files.bar import advance
from ipwsurv.files.epochs import DAY, dates_since
from ipwsurv.files.labels import labelled
from ipwsurv.files.options import ReadOptions, choose_table
from ipwsurv.files.parse_errors import reading
from ipwsurv.files.stata_records import StataRecords, find_records, first_rows, place_among

READERS = {
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
    ".xport": ("SAS", "read_xport"),
    ".v8xpt": ("SAS", "read_xport"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
}

# Display formats that make a number a date: pattern, day zero, and seconds in the unit.
# pyreadstat's own list misses many, such as %tdDD/NN/CCYY and MMDDYYS10.
SAS_DATETIME = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601D[TNZX]|"
    r"NLDATM\w*|EURDFDT"
)
SAS_DATE = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|MONYY|YYMON|JULIAN|"
    r"WEEKDAT[EX]|WORDDAT[EX]|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)"
)
_DATE_FORMATS = {
    "Stata": [(r"%-?t?d.*", "1960-01-01", DAY), (r"%-?tc.*", "1960-01-01", 0.001)],
    "SAS": [
        (rf"(?i)({SAS_DATETIME})[\d.]*", "1960-01-01", 1.0),
        (rf"(?i)({SAS_DATE})[\d.]*", "1960-01-01", DAY),
    ],
    "SPSS": [(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", "1582-10-14", 1.0)],
}
_CARD = 80  # a transport file is a sequence of 80-byte records

_Parser = Callable[..., tuple[pd.DataFrame, Any]]  # from a file's content to its data and metadata


def read_statistical(content: memoryview, suffix: str, options: ReadOptions) -> pd.DataFrame:
    """The data as stored: codes as numbers, every kind of missing value as NaN, dates as dates."""
    import pyreadstat

    program, reader = READERS[suffix]
    allowed = {"read_xport": ("encoding", "table"), "read_por": ()}.get(reader, ("encoding",))
    options.allow(f"a {suffix} file", allowed)
    if reader == "read_xport":
        content = memoryview(transport_member(bytes(content), options.table))
    encoding = {"encoding": options.encoding} if options.encoding else {}
    remedy = 'If its text is in a code page, pass one, such as encoding="cp1252".'

    def parse(content: bytes | memoryview, **settings: object) -> tuple[pd.DataFrame, Any]:
        with tempfile.TemporaryDirectory() as folder, reading(f"a {program} file", remedy):
            copy = Path(folder, "data" + suffix)
            copy.write_bytes(content)
            read = getattr(pyreadstat, reader)
            frame, meta = read(str(copy), disable_datetime_conversion=True, **encoding, **settings)
        for name in frame:
            if meta.readstat_variable_types[name] == "string":
                frame[name] = _without_blanks(frame[name])
            elif frame[name].dtype == object:  # integers beside missing values
                frame[name] = frame[name].astype(float)
        return frame, meta

    records = find_records(content) if program == "Stata" else None
    data, meta = (
        _from_records(records, parse, options) if records else _from_cells(content, parse, options)
    )
    for name in [name for name in data if meta.readstat_variable_types[name] != "string"]:
        for pattern, origin, seconds in _DATE_FORMATS[program]:
            if re.fullmatch(pattern, meta.original_variable_types.get(name) or ""):
                data[name] = dates_since(origin, np.asarray(data[name]), seconds, name)
                break
    return labelled(data, meta.column_names_to_labels, meta.variable_value_labels)


def _without_blanks(texts: pd.Series) -> pd.Series:
    return texts.mask(texts.astype(str).str.strip() == "")


def _from_cells(content: memoryview, parse: _Parser, options: ReadOptions) -> tuple[dict, Any]:
    """The chosen columns and the metadata, all read by pyreadstat."""
    names = options.columns and options.chosen(parse(content, metadataonly=True)[1].column_names)
    frame, meta = parse(content, usecols=names)
    advance(0.9)
    return {name: frame[name].copy() for name in options.chosen([*frame])}, meta


def _from_records(records: StataRecords, parse: _Parser, options: ReadOptions) -> tuple[dict, Any]:
    """The chosen columns and the metadata of a Stata file. pyreadstat reads each text once."""
    frame, meta = parse(records.excerpt(first_rows([])))
    positions = {name: k for k, name in enumerate(frame)}
    names = options.chosen([*positions])
    codes = {n: records.text_codes(positions[n]) for n in names if records.is_text(positions[n])}
    if codes:
        rows = first_rows(codes.values())
        frame, _ = parse(records.excerpt(rows), usecols=[*codes] if options.columns else None)
        for name in (name for name in codes if positions[name] in records.misread):
            with reading("a Stata file"):
                frame[name] = _without_blanks(pd.Series(records.long_texts(positions[name], rows)))
    texts = {
        name: frame[name].take(place_among(rows, codes[name])).reset_index(drop=True)
        for name in codes
    }
    numbers = records.numbers([positions[name] for name in names if name not in texts])
    return {name: texts[name] if name in texts else next(numbers) for name in names}, meta


def transport_member(content: bytes, table: str | None) -> bytes:
    """A file with one data set. pyreadstat would read the others as further rows of the first."""
    if content.startswith(b"**COMPRESSED**"):
        raise IpwsurvError(
            "The file was written by PROC CPORT, which only SAS can read. "
            "Use the .sas7bdat file, or write it through a LIBNAME with the XPORT engine."
        )
    headers = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)", content)
    starts = [(found.start(), found[1]) for found in headers if found.start() % _CARD == 0]
    if not starts:
        return content
    if len(content) % _CARD:
        raise IpwsurvError(
            "The transport file ends in the middle of a record, so rows may be lost. "
            "Copy it again, in binary mode."
        )
    members = {}
    for (start, version), (end, _) in zip(starts, [*starts[1:], (len(content), b"")], strict=True):
        name = content[start + 2 * _CARD + 8 :][: 8 if version == b"ER" else 32]
        members[name.decode("latin-1").strip()] = content[start:end]
    return content[: starts[0][0]] + members[choose_table([*members], table, "data sets")]
