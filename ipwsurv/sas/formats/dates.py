"""SAS's formats of dates and times. Each gives the fullest form that fits the width."""

from decimal import Decimal

from ipwsurv.data.time import MONTHS, WEEKDAYS
from ipwsurv.report.listings.text import rounded_text
from ipwsurv.sas.formats.days import DAY_SECONDS, calendar_date
from ipwsurv.sas.formats.numbers import NumberFormat

LEFT_ALIGNED = ("E8601DA", "IS8601DA", "B8601DA", "E8601DT", "IS8601DT")

_SEPARATORS = {"B": " ", "C": ":", "D": "-", "N": "", "P": ".", "S": "/"}


def _parts(value: float) -> dict[str, str]:
    day = calendar_date(value)
    month, weekday = MONTHS[day.month - 1].title(), WEEKDAYS[day.weekday()].title()
    return {
        "yyyy": str(day.year),
        "yy": str(day.year)[2:],
        "q": str((day.month + 2) // 3),
        "mm": f"{day.month:02}",
        "m": str(day.month),
        "MON": month[:3].upper(),
        "Mon": month[:3],
        "Month": month,
        "dd": f"{day.day:02}",
        "d": str(day.day),
        "w": str(day.isoweekday() % 7 + 1),
        "Day": weekday[:3],
        "Weekday": weekday,
    }


def _by_width(forms: dict[int, str]) -> NumberFormat:
    """`forms` are by the least width that each needs, in falling order."""

    def write(value: float, width: int, decimals: int | None) -> str:
        form = next((form for least, form in forms.items() if least <= width), "*" * width)
        return form.format_map(_parts(value))[:width]

    return write


def _in_digits(order: str, mark: str) -> NumberFormat:
    """As MMDDYY, whose `order` is "mm dd yy"."""
    short = [f"{{{part}}}" for part in order.split()]
    long = [part.replace("yy", "yyyy") for part in short]
    forms = {10: mark.join(long), 8: mark.join(short if mark else long), 6: "".join(short)}
    return _by_width(forms | {5: mark.join(short[:2]), 4: "".join(short[:2]), 2: short[0]})


def _year_and_part(form: str) -> tuple[int, NumberFormat]:
    """As MMYY, which has all of the year at its default width."""
    width = len(form.format_map(_parts(0)))
    return width, _by_width({width: form, width - 2: form.replace("yyyy", "yy")})


def _clock(seconds: Decimal, digits: int) -> str:
    """h:mm:ss with any decimals, where the hour has at least so many digits."""
    whole, point, fraction = f"{seconds:f}".partition(".")
    minutes, second = divmod(int(whole), 60)
    return f"{minutes // 60:0{digits}}:{minutes % 60:02}:{second:02}{point}{fraction}"


def _cut(text: str, width: int) -> str:
    """Without as many decimals, and then parts of the time, as it takes to fit."""
    if "." in text[: width - 1]:
        return text[:width]
    text = text.partition(".")[0]
    while len(text) > width and ":" in text:
        text = text.rpartition(":")[0]
    return text


def _time(value: float, width: int, decimals: int | None) -> str:
    text = _clock(Decimal(rounded_text(abs(value), decimals or 0)), 1)
    padded = text.rjust(len(text.partition(":")[2]) + 3)  # The hour has two places.
    return _cut(f"-{text}" if value < 0 else padded, width).lstrip()


def _time_of_day(value: float, width: int, decimals: int | None) -> str:
    seconds = Decimal(rounded_text(value % DAY_SECONDS, decimals or 0))
    return _cut(_clock(seconds % DAY_SECONDS, 2), width)


def _hours_and_minutes(value: float, width: int, decimals: int | None) -> str:
    whole, point, fraction = rounded_text(abs(value) / 60, decimals or 0).partition(".")
    sign = "-" if value < 0 else ""
    return _cut(f"{sign}{int(whole) // 60}:{int(whole) % 60:02}{point}{fraction}", width)


def _stamp(form: str) -> NumberFormat:
    """A date and its time. `form` is that of the date."""

    def write(value: float, width: int, decimals: int | None) -> str:
        parts = _parts(float(rounded_text(value, decimals or 0)) // DAY_SECONDS)
        return _cut(form.format_map(parts) + _time_of_day(value, 40, decimals), width)

    return write


def _datetime(value: float, width: int, decimals: int | None) -> str:
    long = width == 9 or width - (decimals or 0) >= 19
    return _stamp("{dd}{MON}{yyyy}:" if long else "{dd}{MON}{yy}:")(value, width, decimals)


_DATE = _by_width(
    {11: "{dd}-{MON}-{yyyy}", 9: "{dd}{MON}{yyyy}", 7: "{dd}{MON}{yy}", 5: "{dd}{MON}"}
)
_WORDS = {18: "{Month} {d}, {yyyy}", 12: "{Mon} {d}, {yyyy}", 9: "{Month}", 3: "{Mon}"}
_DAY_FIRST = {18: "{d} {Month} {yyyy}", 12: "{d} {Mon} {yyyy}", 9: "{Month}", 3: "{Mon}"}
_WEEK = {
    29: "{Weekday}, {Month} {d}, {yyyy}",
    23: "{Weekday}, {Mon} {d}, {yyyy}",
    17: "{Day}, {Mon} {d}, {yyyy}",
    15: "{Day}, {Mon} {d}, {yy}",
    9: "{Weekday}",
    3: "{Day}",
}

DATE_FORMATS: dict[str, tuple[int, NumberFormat]] = {
    "DATE": (7, _DATE),
    **{
        order.replace(" ", "").upper() + letter: (8, _in_digits(order, mark))
        for order, usual in (("mm dd yy", "/"), ("dd mm yy", "/"), ("yy mm dd", "-"))
        for letter, mark in {"": usual, **_SEPARATORS}.items()
    },
    **{
        name + letter: _year_and_part(first + mark + last)
        for name, first, usual, last in (
            ("MMYY", "{mm}", "M", "{yyyy}"),
            ("YYMM", "{yyyy}", "M", "{mm}"),
            ("YYQ", "{yyyy}", "Q", "{q}"),
        )
        for letter, mark in {"": usual, **_SEPARATORS}.items()
    },
    "MONYY": (5, _year_and_part("{MON}{yyyy}")[1]),
    "YYMON": _year_and_part("{yyyy}{MON}"),
    "YEAR": _year_and_part("{yyyy}"),
    "QTR": (1, _by_width({1: "{q}"})),
    "MONTH": (2, _by_width({2: "{m}"})),
    "DAY": (2, _by_width({2: "{d}"})),
    "WEEKDAY": (1, _by_width({1: "{w}"})),
    "MONNAME": (9, _by_width({1: "{Month}"})),
    "DOWNAME": (9, _by_width({1: "{Weekday}"})),
    "WORDDATE": (18, _by_width(_WORDS)),
    "WORDDATX": (18, _by_width(_DAY_FIRST)),
    "WEEKDATE": (29, _by_width(_WEEK)),
    **dict.fromkeys(("E8601DA", "IS8601DA"), (10, _by_width({10: "{yyyy}-{mm}-{dd}"}))),
    "B8601DA": (10, _by_width({8: "{yyyy}{mm}{dd}"})),
    "TIME": (8, _time),
    "TOD": (8, _time_of_day),
    "HHMM": (5, _hours_and_minutes),
    "DATETIME": (16, _datetime),
    **dict.fromkeys(("E8601DT", "IS8601DT"), (19, _stamp("{yyyy}-{mm}-{dd}T"))),
    "DTDATE": (7, lambda value, width, _: _DATE(value // DAY_SECONDS, min(width, 9), None)),
}
"""Each with its default width. They raise ValueError or OverflowError for no possible date."""
