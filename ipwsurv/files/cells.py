"""One column's distinct cells, sorted into numbers, dates and words."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, count, first_few, warn
from ipwsurv.files.dates import Parts, split_date
from ipwsurv.files.layout import ROW_NAME, CellTable
from ipwsurv.files.missing import MISSING_NUMBER, MISSING_TEXT
from ipwsurv.files.numerals import Numeral, classify, is_padded, is_too_long
from ipwsurv.files.options import ReadOptions

# So many distinct numbers are measurements, even where a word such as <50 is on most rows.
_MANY = 20
_YES_NO = (("no", "yes"), ("false", "true"))
_WITH_SYMBOL = re.compile(r"-?[$€£¥] ?-?\d[\d., ]*|-?\d[\d., ]*[%$€£¥]")
_NEGATIVE = re.compile(r"\(\d[\d., ]*\)|\d[\d., ]*-")  # as accountants write them
_WITH_UNIT = re.compile(r"-?\d[\d.,]* [^\d\s]+")


@dataclass
class CellColumn:
    """Row `i` holds `texts[codes[i]]`. The dictionaries are keyed by position in `texts`.

    At most one of `numerals` and `dates` has entries; with neither, the column is text.
    """

    name: str
    table: CellTable
    codes: np.ndarray
    texts: list[str]
    present: list[int]
    verbatim: bool
    numerals: dict[int, Numeral]
    stored: dict[int, float]
    dates: dict[int, Parts]

    def cite(self, position: int) -> str:
        """`cd4 has "high" on line 12`."""
        place = self.table.place(int(np.argmax(self.codes == position)))
        return f'{self.name} has "{self.texts[position][:60]}" on {place}'

    @property
    def as_text(self) -> str:
        """The argument that keeps the column as typed."""
        return f'text=["{self.name}"]'


def classify_column(name: str, table: CellTable, options: ReadOptions) -> CellColumn:
    """Decide whether a column holds numbers, dates or text. Raise at a stray word."""
    codes, cells = pd.factorize(table.columns[name])
    texts = [str(cell).strip() for cell in cells]
    verbatim = name in options.text or name == ROW_NAME
    absent = {"", *options.missing} if verbatim else MISSING_TEXT | {*options.missing}
    present = [i for i, text in enumerate(texts) if text not in absent]
    column = CellColumn(name, table, codes, texts, present, verbatim, {}, {}, {})
    if verbatim:
        return column
    kinds = {
        i: Numeral.PLAIN if isinstance(cells[i], float) else classify(texts[i]) for i in present
    }
    numerals = {i: kind for i, kind in kinds.items() if kind}
    others = [i for i in present if not (kinds[i] or MISSING_NUMBER.fullmatch(texts[i]))]
    dates = {i: parts for i in others if (parts := split_date(texts[i]))}
    words = [i for i in others if i not in dates]
    rows = np.bincount(codes, minlength=len(texts))

    def mostly(these: list[int], rest: list[int]) -> bool:
        many = len(these) >= max(_MANY, len(rest))
        return bool(these) and (many or rows[these].sum() >= rows[rest].sum())

    if mostly([*dates], [*numerals, *words]):
        _reject_other_cells(column, sorted([*numerals, *words]), "dates")
        column.present, column.dates = [*dates], dates
    elif _is_code(column, [*numerals]):
        if mostly([*numerals], others):
            _reject_other_cells(
                column, [i for i in others if not re.search(r"\d", texts[i])], "numbers"
            )
        column.present = sorted([*numerals, *others])
    elif mostly([*numerals], others) or all(_NEGATIVE.fullmatch(texts[i]) for i in others):
        _reject_other_cells(column, others, "numbers")
        column.present, column.numerals = [*numerals], numerals
        column.stored = {i: cells[i] for i in numerals if isinstance(cells[i], float)}
    elif not numerals and yes_no_words(replace(column, present=others)):
        column.present = others
    else:
        _warn_of_doubtful_text(column)
    return column


def yes_no_words(column: CellColumn) -> tuple[str, str] | None:
    """The pair of words, if the column holds only yes and no, or only true and false."""
    seen = {column.texts[i].lower() for i in column.present}
    return next((pair for pair in _YES_NO if seen <= {*pair} and not column.verbatim), None)


def _is_code(column: CellColumn, numerals: list[int]) -> bool:
    """Whether the digits are ids, which as numbers would lose leading zeros or last digits."""
    texts = [column.texts[i] for i in numerals]
    if any(map(is_too_long, texts)):
        return all(text.isalnum() for text in texts)
    padded = [i for i in numerals if is_padded(column.texts[i])]
    if not padded:
        return False
    if not all(text.isalnum() for text in texts) or min(map(len, texts)) < len(
        column.texts[padded[0]]
    ):
        warn(
            f"{column.cite(padded[0])}, so the column was kept as text, although it may hold "
            f"numbers. Pass {column.as_text} if they are codes; otherwise remove the zeros.",
            "file-cells",
        )
    return True


def _reject_other_cells(column: CellColumn, others: list[int], kind: str) -> None:
    if others:
        cells = int(np.isin(column.codes, others).sum())
        words = first_few(f'"{column.texts[i][:60]}"' for i in others)
        heading = ""
        if column.codes[0] in others:
            heading = f" If that line holds the names, pass header={column.table.lines[0]}."
        raise IpwsurvError(
            f"{column.cite(others[0])}, in a column of {kind} ({count(cells, 'such cell')} in "
            f"all). Correct the file, or pass missing=[{words}] to read that as missing, or "
            f"{column.as_text} to keep the column as text.{heading}"
        )


def _warn_of_doubtful_text(column: CellColumn) -> None:
    texts = [column.texts[i] for i in column.present]
    measured = len(texts) >= _MANY and all(map(_WITH_UNIT.fullmatch, texts))
    if measured or all(map(_WITH_SYMBOL.fullmatch, texts)):
        warn(
            f"{column.cite(column.present[0])}, so it was read as text, and a model would take "
            f"each value as a category. Remove the units, or pass {column.as_text}.",
            "file-cells",
        )
    spellings: dict[str, int] = {}
    for position in column.present if len(texts) <= 5 * _MANY else ():
        text = column.texts[position]
        key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        other = column.texts[spellings.setdefault(key, position)]
        if other != text and not yes_no_words(column):
            warn(
                f'{column.cite(position)} and also "{other}", which count as two categories. '
                f"Correct the file, or pass {column.as_text} if they do differ.",
                "file-cells",
            )
            break
    initials = all(re.fullmatch("[A-Z]{2}", text) for text in texts)
    if initials and "NA" in column.texts and len(texts) > 1:
        warn(
            f"{column.cite(column.texts.index('NA'))}, among other two-letter codes. It was read "
            f"as missing: pass {column.as_text} if it is a category.",
            "file-cells",
        )
