"""The options of `read_data`, checked once and passed to a file's reader."""

import numbers
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ipwsurv.errors import IpwsurvError, check_choice, first_few, suggest

_DEFAULTS = (None, ())


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_data`."""

    table: str | None
    header: int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    missing: tuple[str, ...]
    text: tuple[str, ...]
    dayfirst: bool | None
    year_cutoff: int | None
    columns: tuple[str, ...] | None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("dayfirst", self.dayfirst, (None, True, False))
        if self.sep is not None and not (isinstance(self.sep, str) and len(self.sep) == 1):
            raise IpwsurvError(f'sep={self.sep!r} must be one character, such as ";" or "\\t".')
        if not _at_least(self.header, 1):
            raise IpwsurvError(
                f"header={self.header!r} must be the line that holds the names, counting from 1."
            )
        if not _at_least(self.year_cutoff, 1000):
            raise IpwsurvError(f"year_cutoff={self.year_cutoff!r} must be a year, such as 1930.")
        if self.columns == ():
            raise IpwsurvError("columns= is empty. Name at least one, or leave it out to read all.")
        if twice := [name for name, times in Counter(self.columns or ()).items() if times > 1]:
            raise IpwsurvError(f"columns= names {first_few(twice)} twice. Name each column once.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise IpwsurvError(
                    f'encoding={self.encoding!r} is not known. Try "utf-8" or "cp1252".'
                ) from None

    def allow(self, kind: str, allowed: Collection[str]) -> None:
        """Raise if an argument was given that would do nothing for this kind of file."""
        for name, value in vars(self).items():
            if value not in _DEFAULTS and name not in (*allowed, "columns"):
                raise IpwsurvError(f"{name}= does not apply to {kind}. Leave it out.")

    def chosen(self, names: Sequence[str]) -> list[str]:
        """The columns to read, in the order asked, of those that a file has."""
        if unknown := [name for name in self.columns or () if name not in names]:
            raise IpwsurvError(
                f"columns= names {first_few(unknown)}, which the file does not have. Its columns "
                f"are {first_few(names, 20)}.{suggest(unknown[0], names)}"
            )
        return [*(self.columns or names)]


def _at_least(value: object, lowest: int) -> bool:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value) >= lowest
    return value is None


def choose_table(names: Sequence[str], table: str | None, plural: str) -> str:
    """The one sheet, object or member that is meant, of those that a file holds."""
    if not names:
        raise IpwsurvError(f"The file holds no {plural}. Check that it is the right file.")
    if table is None and len(names) == 1:
        return names[0]
    if table is None:
        raise IpwsurvError(
            f"The file holds {len(names)} {plural}: {first_few(names, 20)}. "
            f'Choose one, as in table="{names[0]}".'
        )
    if table not in names:
        raise IpwsurvError(
            f"table={table!r} is not among the file's {plural}: {first_few(names, 20)}."
            + suggest(str(table), names)
        )
    return table
