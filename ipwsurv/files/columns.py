"""Columns of cells to typed columns, settling the decimal mark and the order of dates."""

import re

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, suggest, warn
from ipwsurv.files.cells import CellColumn, classify_column, yes_no_words
from ipwsurv.files.dates import needs_order, shows_dayfirst, to_date
from ipwsurv.files.labels import labelled
from ipwsurv.files.layout import CellTable
from ipwsurv.files.numerals import MARKS, Numeral, to_numbers
from ipwsurv.files.options import ReadOptions

_ROUNDED_ID = re.compile(r"\d[.,]\d{1,5}E\+(1[1-9]|2\d)")


def typed_frame(table: CellTable, options: ReadOptions) -> pd.DataFrame:
    """A frame of numbers, dates and text. What one column shows of a convention holds for all."""
    for name in options.text:
        if name not in table.columns:
            raise IpwsurvError(
                f"text= names {name}, which is not a column.{suggest(name, table.columns)}"
            )
    columns = [classify_column(name, table, options) for name in table.columns]
    decimal = _decimal_mark(columns, options.decimal, table.sep)
    orders = {shows_dayfirst(parts) for column in columns for parts in column.dates.values()}
    data, value_labels = {}, {}
    for column in columns:
        if column.dates:
            values = _dates(column, orders - {None}, options)
        elif column.numerals or not column.present:
            values = _numbers(column, decimal, options.missing)
        elif pair := yes_no_words(column):
            values = np.array([pair.index(column.texts[i].lower()) for i in column.present])
            value_labels[column.name] = dict(enumerate(pair))
        else:
            values = np.array([column.texts[i] for i in column.present], dtype=object)
        distinct = pd.Series(values, index=column.present).reindex(range(len(column.texts)))
        data[column.name] = distinct.take(column.codes).reset_index(drop=True)
    frame = labelled(pd.DataFrame(data), {}, value_labels)
    if table.title:
        frame.attrs["title"] = table.title
    return frame


def _decimal_mark(columns: list[CellColumn], given: str | None, sep: str | None) -> str:
    first: dict[Numeral, tuple[CellColumn, int]] = {}
    for column in columns:
        for position, kind in column.numerals.items():
            first.setdefault(kind, (column, position))
    shown = {MARKS[kind]: cell for kind, cell in first.items() if kind in MARKS}
    if given:
        for column, position in (cell for mark, cell in shown.items() if mark != given):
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
    doubtful = [(c, i) for c in columns for i, k in c.numerals.items() if k is Numeral.EITHER]
    # Between commas, a quoted "1,2" may be a list, and is too little to make 1.234 a thousand.
    weak = sep == "," and "," in shown and any("." in c.texts[i] for c, i in doubtful)
    if not doubtful or (shown and not weak):
        _warn_of_thousands(columns, shown, sep)
        return next(iter(shown), ".")
    if sep == "," and not weak:
        for column, position in [(c, i) for c, i in doubtful if "," in c.texts[i]][:1]:
            warn(
                f"{column.cite(position)}. As commas separate the fields, its comma was taken to "
                'mark thousands. Pass decimal="." to confirm that, or decimal="," if it is wrong.',
                "file-cells",
            )
        return "."
    column, position = doubtful[0]
    raise IpwsurvError(
        f"{column.cite(position)}, and nothing in the file shows whether that mark is for "
        'decimals or thousands. Name the decimal mark: decimal="." or decimal=",".'
    )


def _warn_of_thousands(
    columns: list[CellColumn], shown: dict[str, tuple[CellColumn, int]], sep: str | None
) -> None:
    """A column of codes such as 1,2 must not quietly turn a column of fractions into thousands."""
    usual = "," if sep == ";" else "."
    for mark, (witness, position) in shown.items():
        for column in columns if mark != usual else ():
            kinds, first = column.numerals.values(), next(iter(column.numerals), 0)
            if set(kinds) == {Numeral.EITHER} and usual in column.texts[first]:
                warn(
                    f"{column.cite(first)}, which was read as thousands because "
                    f'{witness.cite(position)}. Pass decimal="{mark}" to confirm that; or, if '
                    f'those are codes, decimal="{usual}" and {witness.as_text}.',
                    "file-cells",
                )


def _numbers(column: CellColumn, decimal: str, missing: tuple[str, ...]) -> np.ndarray:
    texts = ["0" if i in column.stored else column.texts[i] for i in column.present]
    values = to_numbers(texts, decimal) if texts else np.empty(0)
    if column.stored:
        values = np.array([*map(column.stored.get, column.present, values)], dtype=float)
    codes = [float(code) for code in missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    if (coded := np.isin(values, codes)).any():  # -99.0 where missing=-99
        values = np.where(coded, np.nan, values)
    for position in np.asarray(column.present)[np.abs(values) >= 1e11]:
        if _ROUNDED_ID.fullmatch(column.texts[position]):
            warn(
                f"{column.cite(position)}, which is how Excel rounds a long id when it saves text. "
                "If it is an id, subjects may have merged: export the column again as text.",
                "file-cells",
            )
            break
    return values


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
                f'missing=["{column.texts[position]}"] or {column.as_text}.'
            )
    return np.array(dates, dtype="datetime64[us]")


def _check_half_converted(column: CellColumn) -> None:
    """Excel converts the dates that it can read in its own order, and leaves the others as text."""
    typed = [i for i, parts in column.dates.items() if shows_dayfirst(parts) is not None]
    cells = [parts for parts in column.dates.values() if "month" in parts]
    swappable = cells and all(int(parts["day"]) <= 12 for parts in cells)
    if column.table.sep is None and typed and swappable:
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
