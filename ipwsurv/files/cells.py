"""One column's distinct cells, sorted into numbers, dates and words."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipwsurv.errors import IpwsurvError, count, first_few, warn
from ipwsurv.files.dates import MAYBE_DATE, DateParts, split_date
from ipwsurv.files.layout import ROW_NAME, CellTable
from ipwsurv.files.missing import MISSING_NUMBER, MISSING_TEXT
from ipwsurv.files.numerals import Numeral, any_too_long, are_padded, classify
from ipwsurv.files.options import ReadOptions
from ipwsurv.files.rows import CodedCells
from ipwsurv.files.texts import are_among, flags, matches

# So many distinct numbers are measurements, even where a word such as <50 is on most rows.
_MANY = 20
_YES_NO = (("no", "yes"), ("false", "true"))
_WITH_SYMBOL = re.compile(r"-?[$€£¥] ?-?\d[\d., ]*|-?\d[\d., ]*[%$€£¥]")
_NEGATIVE = re.compile(r"\(\d[\d., ]*\)|\d[\d., ]*-")  # as accountants write them
_WITH_UNIT = re.compile(r"-?\d[\d.,]* [^\d\s]+")


@dataclass
class CellColumn:
    """Row `i` holds `texts[codes[i]]`. `present` and the keys of `dates` are positions in `texts`.

    A column of numbers has the kind of each that is present in `numerals`, and a column of dates
    has `dates`. With neither, it is text.
    """

    name: str
    table: CellTable
    codes: np.ndarray
    texts: pa.Array
    stored: np.ndarray | None
    present: np.ndarray
    verbatim: bool
    numerals: np.ndarray
    dates: dict[int, DateParts]

    def text(self, position: int) -> str:
        """One of the distinct cells."""
        return str(self.texts[position].as_py())

    def at(self, positions: np.ndarray) -> pa.Array:
        """The cells at ascending positions."""
        return self.texts if len(positions) == len(self.texts) else self.texts.take(positions)

    def words(self, positions: np.ndarray) -> np.ndarray:
        """The cells at ascending positions, for Python's own functions."""
        return np.asarray(self.at(positions).to_numpy(zero_copy_only=False))

    def first(self, kind: Numeral, holding: str = "") -> int | None:
        """The position of the first numeral of a kind, in which `holding` occurs."""
        found = self.numerals == kind.value
        if holding and found.any():
            found &= flags(pc.match_substring(self.at(self.present), holding))
        return int(self.present[found.argmax()]) if found.any() else None

    def cite(self, position: int) -> str:
        """`cd4 has "high" on line 12`."""
        place = self.table.place(int(np.argmax(self.codes == position)))
        return f'{self.name} has "{self.text(position)[:60]}" on {place}'

    @property
    def as_text(self) -> str:
        """The argument that keeps the column as typed."""
        return f'text=["{self.name}"]'


def classify_column(
    name: str, cells: CodedCells, table: CellTable, options: ReadOptions
) -> CellColumn:
    """Decide whether a column holds numbers, dates or text. Raise at a stray word."""
    verbatim = name in options.text or name == ROW_NAME
    absent = {"", *options.missing} if verbatim else MISSING_TEXT | {*options.missing}
    present = np.flatnonzero(~are_among(cells.texts, absent))
    column = CellColumn(
        name, table, cells.codes, cells.texts, cells.stored, present, verbatim, np.zeros(0), {}
    )
    if verbatim:
        return column
    kinds = classify(column.at(present))
    if cells.repeats and not kinds.all():  # the rules below count distinct cells
        return classify_column(name, cells.merged(), table, options)
    if cells.stored is not None:
        kinds[~np.isnan(cells.stored[present])] = Numeral.PLAIN
    numerals, others = present[kinds > 0], present[kinds == 0]
    others = others[~matches(column.at(others), MISSING_NUMBER.pattern)]
    maybe = others[matches(column.at(others), MAYBE_DATE)]
    split = zip(maybe.tolist(), map(split_date, column.words(maybe)), strict=True)
    dates = {position: parts for position, parts in split if parts}
    dated = np.array([*dates], int)

    def mostly(these: np.ndarray, rest: np.ndarray) -> bool:
        """Whether `these` cells outnumber the `rest`, as distinct cells or as rows."""
        if not len(these) or not len(rest) or len(these) >= max(_MANY, len(rest)):
            return len(these) > 0
        rows = np.bincount(cells.codes, minlength=len(cells.texts))
        return bool(rows[these].sum() >= rows[rest].sum())

    if dates and mostly(dated, rest := np.setdiff1d(np.union1d(numerals, others), dated)):
        _reject_other_cells(column, rest, "dates")
        column.present, column.dates = dated, dates
    elif _is_code(column, numerals):
        if mostly(numerals, others):
            wordy = np.array([not re.search(r"\d", word) for word in column.words(others)], bool)
            _reject_other_cells(column, others[wordy], "numbers")
        column.present = np.sort(np.concatenate([numerals, others]))
    elif mostly(numerals, others) or all(map(_NEGATIVE.fullmatch, column.words(others))):
        _reject_other_cells(column, others, "numbers")
        column.present, column.numerals = numerals, kinds[kinds > 0]
    elif not len(numerals) and yes_no_words(replace(column, present=others)):
        column.present = others
    else:
        _warn_of_doubtful_text(column)
    return column


def yes_no_words(column: CellColumn) -> tuple[str, str] | None:
    """The pair of words, if the column holds only yes and no, or only true and false."""
    if column.verbatim:
        return None
    for pair in _YES_NO:
        if all(column.text(i).lower() in pair for i in column.present):
            return pair
    return None


def _is_code(column: CellColumn, numerals: np.ndarray) -> bool:
    """Whether the digits are ids, which as numbers would lose leading zeros or last digits."""
    texts = column.at(numerals)
    unmarked = bool(flags(pc.ascii_is_alnum(texts)).all())
    if unmarked and any_too_long(texts):
        return True
    padded = numerals[are_padded(texts)]
    if not len(padded):
        return False
    if not unmarked or pc.min(pc.utf8_length(texts)).as_py() < len(column.text(padded[0])):
        warn(
            f"{column.cite(padded[0])}, so the column was kept as text, although it may hold "
            f"numbers. Pass {column.as_text} if they are codes; otherwise remove the zeros.",
            "file-cells",
        )
    return True


def _reject_other_cells(column: CellColumn, others: np.ndarray, kind: str) -> None:
    if len(others):
        cells = int(np.isin(column.codes, others).sum())
        words = first_few(f'"{column.text(i)[:60]}"' for i in others)
        heading = ""
        if column.codes[0] in others:
            heading = f" If that line holds the names, pass header={column.table.line(0)}."
        raise IpwsurvError(
            f"{column.cite(others[0])}, in a column of {kind} ({count(cells, 'such cell')} in "
            f"all). Correct the file, or pass missing=[{words}] to read that as missing, or "
            f"{column.as_text} to keep the column as text.{heading}"
        )


def _warn_of_doubtful_text(column: CellColumn) -> None:
    texts = column.words(column.present)
    measured = len(texts) >= _MANY and all(map(_WITH_UNIT.fullmatch, texts))
    if measured or all(map(_WITH_SYMBOL.fullmatch, texts)):
        warn(
            f"{column.cite(column.present[0])}, so it was read as text, and a model would take "
            f"each value as a category. Remove the units, or pass {column.as_text}.",
            "file-cells",
        )
    if len(texts) <= 5 * _MANY and not yes_no_words(column):
        _warn_of_two_spellings(column)
    initials = all(re.fullmatch("[A-Z]{2}", text) for text in texts)
    if initials and (at := column.texts.index("NA").as_py()) >= 0 and len(texts) > 1:
        warn(
            f"{column.cite(at)}, among other two-letter codes. It was read "
            f"as missing: pass {column.as_text} if it is a category.",
            "file-cells",
        )


def _warn_of_two_spellings(column: CellColumn) -> None:
    spellings: dict[str, str] = {}
    for position in column.present:
        text = column.text(position)
        key = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        if (other := spellings.setdefault(key, text)) != text:
            warn(
                f'{column.cite(position)} and also "{other}", which count as two categories. '
                f"Correct the file, or pass {column.as_text} if they do differ.",
                "file-cells",
            )
            return
