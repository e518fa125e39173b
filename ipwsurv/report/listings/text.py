"""Numbers as SAS and Stata format them, and the tables of a SAS listing."""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import zip_longest

import numpy as np

from ipwsurv.report.table import Listing

PAGE = 78

_EXACT = Context(prec=400)


def fixed(value: float, decimals: int) -> str:
    """So many decimals, with halves rounded away from zero; `.` for a missing value."""
    if not np.isfinite(value):
        return "."
    step = Decimal(1).scaleb(-decimals)
    return f"{Decimal(float(value)).quantize(step, ROUND_HALF_UP, _EXACT):f}"


def stata_general(value: float, width: int = 9, *, commas: bool = False) -> str:
    """Stata's `%9.0g`, or `%9.0gc`: a place for the sign, and no zero before the point."""
    size, digits = abs(value), max(width - 2, 1)
    if not np.isfinite(value) or value == 0:
        return "0" if value == 0 else "."
    if not 1e-5 <= size < 10 ** max(digits, 5) - 0.5:
        return f"{value:.{max(width - 7, 1)}e}"
    whole = len(str(int(size))) if size >= 1 else 0
    marks = max(whole - 1, 0) // 3
    commas = commas and whole + marks < width
    text = trimmed(fixed(size, max(digits - whole - (marks if commas else 0), 0)))
    text = f"{Decimal(text):,f}" if commas else text
    return ("-" if value < 0 else "") + (text.removeprefix("0") or "0")


def sas_best(value: float, width: int = 10) -> str:
    """SAS's BESTw.: as many digits as fit, with an exponent if it is too large or below 1E-5."""
    if not math.isfinite(value):
        return "."
    if value % 1 == 0 and len(text := str(int(value))) <= width:
        return text
    decimals = width - len(f"{'-' if value < 0 else ''}{int(abs(value))}.")
    text = trimmed(rounded_text(value, max(decimals, 0)))
    if abs(value) < 1 and decimals <= 0:
        text = without_zero(trimmed(rounded_text(value, max(decimals + 1, 0))))
    if len(text) <= width and float(text) != 0 and abs(value) >= 1e-5:
        return text
    return _scientific(value, width) or ("0" if abs(value) < 1 else "*" * width)


def rounded_text(value: float, decimals: int) -> str:
    """As SAS's formats round: halves away from zero. Only 15 digits count, so 2.675 is a half."""
    digits = Decimal(int(value)) if value % 1 == 0 else Decimal(f"{value:.15g}")
    return f"{digits.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP, _EXACT):f}"


def without_zero(text: str) -> str:
    """A number's text without a zero before its point: `-.5` for `-0.5`."""
    return text.replace("0.", ".", 1) if text.lstrip("-").startswith("0.") else text


def significant_digits(value: float, count: int) -> tuple[str, int]:
    """The first `count` digits of a value, rounded, and the power of ten of the first."""
    number = Context(prec=count, rounding=ROUND_HALF_UP).create_decimal(f"{abs(value):.15g}")
    return "".join(map(str, number.as_tuple().digits)).ljust(count, "0"), number.adjusted()


def _scientific(value: float, width: int) -> str:
    """As 1.26E6, or as 126E4 where three digits do not fit with a point. Empty if none fits."""
    sign = "-" if value < 0 else ""
    for count in range(min(width, 15), 2, -1):
        digits, power = significant_digits(value, count)
        if len(f"{sign}{digits}.E{power}") <= width:
            return f"{sign}{trimmed(f'{digits[0]}.{digits[1:]}')}E{power}"
    for count in (3, 2, 1):
        digits, power = significant_digits(value, count)
        digits = digits.rstrip("0")
        if len(text := f"{sign}{digits}E{power - len(digits) + 1}") <= width:
            return text
    return ""


def sas_estimate(value: float, decimals: int = 4) -> str:
    """An estimate in LOGISTIC (4 decimals) or PHREG (5), which give small values more."""
    size = abs(value)
    if 0 < size < 1e-5:
        return _exponent(value, decimals - 1 - int(value < 0))
    if 0 < size < 1e-3:
        return fixed(value, decimals + 2 - int(value < 0 and decimals == 4))
    return fixed(value, 5 if 0 < size < 1e-2 else decimals)


def aligned(values: Iterable[float], digits: int, most: int = 8) -> list[str]:
    """A column with the decimals, up to `most`, that give its largest value so many digits."""
    values = list(values)
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0)
    return [fixed(value, min(max(digits - len(str(int(largest))), 0), most)) for value in values]


def sas_p(value: float) -> str:
    """A p-value."""
    return "<.0001" if value < 1e-4 else fixed(value, 4)


def sas_table(
    title: str, heads: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1
) -> str:
    """A centred table whose first `left` columns are labels."""
    stacks = [head.split("\n")[::-1] for head in heads]
    header = list(zip_longest(*stacks, fillvalue=""))[::-1]
    columns = list(zip(*header, *rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    padded = [
        [(cell.ljust if j < left else cell.rjust)(widths[j]) for cell in column]
        for j, column in enumerate(columns)
        if any(column)
    ]
    gap = 4 if sum(len(column[0]) + 4 for column in padded) <= PAGE + 4 else 2
    lines = [(" " * gap).join(row) for row in zip(*padded, strict=True)]
    margin = " " * max((PAGE - len(lines[0])) // 2, 0)
    lines = [margin + line for line in lines]
    if header:
        lines.insert(len(header), "")
    return "\n".join(([centred(title), ""] if title else []) + lines)


def ruled_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]], left: int) -> str:
    """A `sas_table` with a rule under its headings and another at its foot."""
    table = sas_table("", heads, rows, left)
    head, _, body = table.partition("\n\n")
    lines = table.splitlines()
    margin = min(len(line) - len(line.lstrip()) for line in lines if line.strip())
    rule = " " * margin + "-" * (len(lines[0]) - margin)
    ruled = "\n".join(filter(None, [head.rstrip("\n"), rule, body, rule]))
    return f"{centred(title)}\n\n{ruled}" if title else ruled


def centred(text: str) -> str:
    """Lines in the middle of the page."""
    return "\n".join(line.center(PAGE) for line in text.splitlines())


def page(*sections: str) -> Listing:
    """Sections with an empty line between them."""
    text = "\n\n".join(section for section in sections if section)
    return Listing("\n".join(line.rstrip() for line in text.splitlines()))


def trimmed(text: str) -> str:
    """A number's text without the zeros that end its decimals."""
    return text.rstrip("0").rstrip(".") if "." in text else text


def _exponent(value: float, decimals: int) -> str:
    digits, _, power = f"{value:.{decimals}e}".partition("e")
    return f"{trimmed(digits)}E{int(power)}"
