"""Columns of cells to typed columns, settling the decimal mark and the order of dates."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ipwsurv.errors import IpwsurvError, suggest, warn
from ipwsurv.files.bar import advance
from ipwsurv.files.cells import CellColumn, classify_column, yes_no_words
from ipwsurv.files.dates import needs_order, shows_dayfirst, to_date
from ipwsurv.files.labels import labelled
from ipwsurv.files.layout import CellTable
from ipwsurv.files.numerals import INEXACT, MARKS, Numeral, are_whole, to_numbers
from ipwsurv.files.options import ReadOptions
from ipwsurv.files.texts import matches

_ROUNDED_ID = r"-?\d[.,]\d{1,5}E\+(1[1-9]|2\d)"


def typed_frame(table: CellTable, options: ReadOptions) -> pd.DataFrame:
    """A frame of numbers, dates and text. What one column shows of a convention holds for all."""
    for name in options.text:
        if name not in table.positions:
            raise IpwsurvError(
                f"text= names {name}, which is not a column.{suggest(name, table.positions)}"
            )
    names = options.chosen([*table.positions])
    cells = zip(names, table.read(names), strict=True)
    columns = [classify_column(name, found, table, options) for name, found in cells]
    open_mark, open_order = _mark_is_open(columns, options), _order_is_open(columns, options)
    others = _other_columns(table, names, options) if open_mark or open_order else []
    decimal = _decimal_mark(columns, others if open_mark else [], options.decimal, table.rows.sep)
    orders = {shows_dayfirst(parts) for c in columns + others for parts in c.dates.values()}
    data, value_labels = {}, {}
    for column in columns:
        if column.dates:
            values = _dates(column, orders - {None}, options)
        elif len(column.numerals) or not len(column.present):
            values = _numbers(column, decimal, options.missing)
        elif pair := yes_no_words(column):
            values = np.array([pair.index(word.lower()) for word in column.words(column.present)])
            value_labels[column.name] = dict(enumerate(pair))
        else:
            values = column.words(column.present)
        data[column.name] = _by_row(column, values)
        advance(0.3 / len(columns))
    frame = labelled(data, {}, value_labels)
    if table.title:
        frame.attrs["title"] = table.title
    return frame


def _by_row(
    column: CellColumn, values: np.ndarray
) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """Each row's value, from those of the distinct cells that are present."""
    distinct = pd.Series(values, copy=False)
    if len(values) < len(column.texts):
        places = np.full(len(column.texts), -1)
        places[column.present] = np.arange(len(values))
        distinct = distinct.reindex(places)
    return distinct.values.take(column.codes)


def _mark_is_open(columns: list[CellColumn], options: ReadOptions) -> bool:
    """Whether a column relies on others for what a number such as 1,234 means."""
    return not options.decimal and any(
        c.first(Numeral.EITHER, "," if c.table.rows.sep == "," else "") is not None
        and all(c.first(kind) is None for kind in MARKS)
        for c in columns
    )


def _order_is_open(columns: list[CellColumn], options: ReadOptions) -> bool:
    """Whether a column's dates rely on other columns for the order of day and month."""
    return options.dayfirst is None and any(
        any(map(needs_order, dates)) and all(shows_dayfirst(parts) is None for parts in dates)
        for dates in (column.dates.values() for column in columns)
    )


def _other_columns(table: CellTable, chosen: list[str], options: ReadOptions) -> list[CellColumn]:
    """The columns that were not asked for, as evidence. One with a stray word gives none."""
    names, columns = [name for name in table.positions if name not in chosen], []
    for name, cells in zip(names, table.read(names), strict=True):
        with suppress(IpwsurvError):
            columns.append(classify_column(name, cells, table, options))
    return columns


def _first(
    columns: list[CellColumn], kind: Numeral, holding: str = ""
) -> tuple[CellColumn, int] | None:
    return next(((c, i) for c in columns if (i := c.first(kind, holding)) is not None), None)


def _decimal_mark(
    columns: list[CellColumn], others: list[CellColumn], given: str | None, sep: str | None
) -> str:
    shown = {mark: cell for kind, mark in MARKS.items() if (cell := _first(columns + others, kind))}
    if given:
        if contrary := shown.get("," if given == "." else "."):
            column, position = contrary
            raise IpwsurvError(
                f'{column.cite(position)}, which is not a number with decimal="{given}". '
                f"Correct the cell or decimal=, or pass {column.as_text}."
            )
        return given
    if len(shown) == 2:
        (point, at_point), (comma, at_comma) = shown["."], shown[","]
        raise IpwsurvError(
            f"The file mixes decimal points and commas: {point.cite(at_point)}, and "
            f"{comma.cite(at_comma)}. Correct the cell that is wrong, or name a column of codes "
            f"in {(comma if sep == ',' else point).as_text}."
        )
    doubtful = _first(columns, Numeral.EITHER)
    # Between commas, a quoted "1,2" may be a list, and is too little to make 1.234 a thousand.
    weak = sep == "," and "," in shown and _first(columns + others, Numeral.EITHER, ".")
    if not doubtful or (shown and not weak):
        _warn_of_thousands(columns, shown, sep)
        return next(iter(shown), ".")
    if sep == "," and not weak:
        if with_comma := _first(columns, Numeral.EITHER, ","):
            column, position = with_comma
            warn(
                f"{column.cite(position)}. As commas separate the fields, its comma was taken to "
                'mark thousands. Pass decimal="." to confirm that, or decimal="," if it is wrong.',
                "file-cells",
            )
        return "."
    column, position = doubtful
    raise IpwsurvError(
        f"{column.cite(position)}, and nothing in the file shows whether that mark is for "
        'decimals or thousands. Name the decimal mark: decimal="." or decimal=",".'
    )


def _warn_of_thousands(
    columns: list[CellColumn], shown: dict[str, tuple[CellColumn, int]], sep: str | None
) -> None:
    """A column of codes such as 1,2 must not quietly turn a column of fractions into thousands."""
    usual, mark = (",", ".") if sep == ";" else (".", ",")
    if mark not in shown:
        return
    witness, position = shown[mark]
    for column in columns:
        either = len(column.numerals) and (column.numerals == Numeral.EITHER).all()
        if either and usual in column.text(first := column.present[0]):
            warn(
                f"{column.cite(first)}, which was read as thousands because "
                f'{witness.cite(position)}. Pass decimal="{mark}" to confirm that; or, if '
                f'those are codes, decimal="{usual}" and {witness.as_text}.',
                "file-cells",
            )


def _numbers(column: CellColumn, decimal: str, missing: tuple[str, ...]) -> np.ndarray:
    """The values of the cells that are present; their texts, if floats would round integers."""
    if not len(column.present):
        return np.empty(0)
    texts = column.at(column.present)
    if column.stored is None or np.isnan(stored := column.stored[column.present]).all():
        values = to_numbers(texts, decimal)
    else:
        typed = np.isnan(stored)
        texts = pc.if_else(pa.array(typed), texts, f"0{decimal}0")
        values = np.where(typed, to_numbers(texts, decimal), stored)
    codes = [float(code) for code in missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    if (coded := np.isin(values, codes)).any():  # -99.0 where missing=-99
        values = np.where(coded, np.nan, values)
    large = np.flatnonzero((values >= 1e11) | (values <= -1e11))
    as_floats = values.dtype.kind == "f" or len(values) < len(column.texts)
    too_long = as_floats and (np.abs(values[large]) >= INEXACT).any()
    if too_long and are_whole(texts.filter(pa.array(~coded)), decimal):
        return np.where(coded, np.nan, column.words(column.present))
    _warn_of_rounded_id(column, column.present[large])
    return values


def _warn_of_rounded_id(column: CellColumn, large: np.ndarray) -> None:
    if len(rounded := large[matches(column.at(large), _ROUNDED_ID)]):
        warn(
            f"{column.cite(rounded[0])}, which is how Excel rounds a long id when it saves text. "
            "If it is an id, subjects may have merged: export the column again as text.",
            "file-cells",
        )


def _dates(column: CellColumn, in_file: set[bool | None], options: ReadOptions) -> np.ndarray:
    _check_half_converted(column)
    dayfirst = _dayfirst(column, in_file) if options.dayfirst is None else options.dayfirst
    dates = []
    for position, parts in column.dates.items():
        if len(parts["year"]) == 2 and options.year_cutoff is None:
            raise _no_century(column, position)
        dates.append(to_date(parts, dayfirst, options.year_cutoff or 0))
        if dates[-1] is None:
            order = f" with the {'day' if dayfirst else 'month'} first" if "first" in parts else ""
            raise IpwsurvError(
                f"{column.cite(position)}, which is not a date{order}. Correct it, or pass "
                f'missing=["{column.text(position)}"] or {column.as_text}.'
            )
    return np.asarray(pa.array(dates, pa.timestamp("us")))


def _check_half_converted(column: CellColumn) -> None:
    """Excel converts the dates that it can read in its own order, and leaves the others as text."""
    typed = [i for i, parts in column.dates.items() if shows_dayfirst(parts) is not None]
    cells = [parts for parts in column.dates.values() if "month" in parts]
    swappable = cells and all(int(parts["day"]) <= 12 for parts in cells)
    if column.table.rows.sep is None and typed and swappable:
        raise IpwsurvError(
            f"{column.cite(typed[0])} as text, among date cells whose days are all 12 or less. "
            "Excel has probably swapped their day and month. Read the original text file, or "
            "correct the cells."
        )


def _no_century(column: CellColumn, position: int) -> IpwsurvError:
    return IpwsurvError(
        f"{column.cite(position)}, a date without its century. If the year comes last, pass the "
        "earliest year it could be: year_cutoff=1930 reads 30 as 1930 and 29 as 2029. "
        f"Otherwise pass {column.as_text}."
    )


def _dayfirst(column: CellColumn, in_file: set[bool | None]) -> bool:
    shown = {shows_dayfirst(parts): i for i, parts in reversed(column.dates.items())}
    if True in shown and False in shown:
        raise IpwsurvError(
            f"{column.cite(shown[True])}, with the day first, but {column.cite(shown[False])}, "
            f"with the month first. Correct the file, or pass {column.as_text}."
        )
    for orders in (shown.keys() - {None}, in_file):
        if len(orders) == 1:
            return True in orders
    for position, parts in column.dates.items():
        if needs_order(parts):
            raise IpwsurvError(
                f"{column.cite(position)}, and the file does not show whether the day or the "
                "month comes first. Pass dayfirst=True or dayfirst=False."
            )
    return True
