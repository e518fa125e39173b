"""Macro variables."""

import re
from dataclasses import dataclass
from datetime import datetime

from ipwsurv.data.time import SHORT_MONTHS
from ipwsurv.errors import IpwsurvError
from ipwsurv.statements.limits import check_within

MAX_VALUE = 65_534
"""Characters in a macro variable, as in SAS."""


@dataclass(frozen=True)
class UnknownValue:
    """What the skipped step `source` would have set."""

    source: str


SymbolTable = dict[str, str | UnknownValue]


class MacroSymbols:
    """The global table, and one for each macro that is running. Names are in any letter case."""

    def __init__(self) -> None:
        self.tables: list[SymbolTable] = [{}]
        now = datetime.now()
        day = f"{now:%d}{SHORT_MONTHS[now.month - 1].upper()}"
        self.automatic = {
            "sysdate": f"{day}{now:%y}",
            "sysdate9": f"{day}{now:%Y}",
            "systime": f"{now:%H:%M}",
            "sysver": "9.4",
            "syslast": "_NULL_",
            **dict.fromkeys(("syserr", "syscc", "sysrc"), "0"),
        }

    def get(self, name: str) -> str | None:
        """The innermost value. Raises if a skipped step may have set it."""
        name = name.strip().lower()
        table = self._holding(name)
        value = self.automatic.get(name) if table is None else table[name]
        if isinstance(value, UnknownValue):
            raise IpwsurvError(
                f"&{name} comes from {value.source}, which did not run here. Set it with %LET."
            )
        return value

    def exists(self, name: str) -> bool:
        """Whether it is in any table."""
        return self._holding(name.lower()) is not None or name.lower() in self.automatic

    def assign(self, name: str, value: str) -> None:
        """As %LET and SQL's INTO do: where the variable is, or else in the innermost table."""
        self.put(name, value, "f")

    def put(self, name: str, value: str, table: str = "") -> None:
        """As CALL SYMPUT does: where it is, or else in the innermost table that is not empty.

        `table` is the third argument of SYMPUTX.
        """
        name, kind = symbol_name(name), table.strip().lower()[:1]
        check_within(len(value), MAX_VALUE, "characters in a macro variable")
        if kind not in ("", "f", "g", "l"):
            raise IpwsurvError(f"The symbol table must be G, L or F, not {table}.")
        if kind in ("g", "l"):
            chosen = self.tables[0 if kind == "g" else -1]
        else:
            innermost_used = next(filter(None, reversed(self.tables)), self.tables[0])
            chosen = self._holding(name) or (self.tables[-1] if kind == "f" else innermost_used)
        chosen[name] = value

    def declare(self, name: str, *, local: bool) -> None:
        """As %LOCAL and %GLOBAL do. A variable that is there already keeps its value."""
        name = symbol_name(name)
        if local and len(self.tables) == 1:
            raise IpwsurvError("%LOCAL is valid only within a macro.")
        if not local and name not in self.tables[0] and self._holding(name):
            raise IpwsurvError(f"{name.upper()} is local already, so it cannot be made global.")
        self.tables[-1 if local else 0].setdefault(name, "")

    def forget(self, name: str, source: str) -> None:
        """Make its value unknown, since `source` was skipped."""
        (self._holding(name.lower()) or self.tables[-1])[name.lower()] = UnknownValue(source)

    def _holding(self, name: str) -> SymbolTable | None:
        return next((table for table in reversed(self.tables) if name in table), None)


def symbol_name(text: str) -> str:
    """A macro variable's name in lower case. Raises if none may be given that name."""
    name = text.strip().lower()
    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,31}", name):
        raise IpwsurvError(f"{text.strip()[:50]!r} is not the name of a macro variable.")
    if name in ("syslast", "sysdsn"):
        raise IpwsurvError(f"Setting {name.upper()} is not supported. Name the data set in DATA=.")
    return name
