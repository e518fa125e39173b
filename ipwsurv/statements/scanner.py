"""Reading a statement from left to right, with errors that point at the place."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import NoReturn

from ipwsurv.errors import IpwsurvError, first_few, suggest

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"

MAX_DEPTH = 30


class Scanner:
    """A text and a place in it. With `any_case`, words and column names ignore letter case."""

    def __init__(self, text: object, what: str, columns: Sequence[str], *, any_case: bool) -> None:
        if not isinstance(text, str):
            raise IpwsurvError(f"Give {what} as text, not as {type(text).__name__}.")
        self.text, self.what, self.columns, self.any_case = text, what, columns, any_case
        self.at = self.began = self.depth = 0

    def peek(self, pattern: str) -> re.Match[str] | None:
        """The match of `pattern` after any white space, without moving on."""
        while self.text[self.at : self.at + 1].isspace():
            self.at += 1
        return re.compile(pattern, re.IGNORECASE if self.any_case else 0).match(self.text, self.at)

    def take(self, pattern: str) -> re.Match[str] | None:
        """The match of `pattern` after any white space, moving past it."""
        if match := self.peek(pattern):
            self.began, self.at = match.span()
        return match

    def expect(self, pattern: str, description: str) -> re.Match[str]:
        """Move past `pattern`, or raise that `description` was expected."""
        return self.take(pattern) or self.fail(f"Expected {description}.")

    @property
    def ended(self) -> bool:
        """Whether only white space is left."""
        return bool(self.peek(r"\Z"))

    def fail(self, problem: str, at: int | None = None) -> NoReturn:
        """Raise, marking position `at`: by default, what comes next."""
        at = self.at if at is None else at
        begin = max(at - 50, 0)
        shown = re.sub(r"\s", " ", self.text[begin : at + 30])
        raise IpwsurvError(
            f"Cannot read {self.what} at position {at + 1}. {problem}\n"
            f"  {shown}\n  {' ' * (at - begin)}^"
        )

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count a level of nesting within this block, and raise if there are too many."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"It is nested over {MAX_DEPTH} levels deep. Compute a part as a column.")
        yield
        self.depth -= 1

    def column(self, name: str | None = None) -> str:
        """The data's spelling of `name`, which was just read; or of the name that comes next."""
        name = name or self.expect(NAME, "the name of a variable")[0]
        if name in self.columns:
            return name
        alike = [
            c for c in dict.fromkeys(self.columns) if self.any_case and c.lower() == name.lower()
        ]
        if len(alike) > 1:
            self.fail(f"{name} could be any of {first_few(alike)}. Match its case.", self.began)
        if not alike:
            self.fail(f"The data have no column {name}.{suggest(name, self.columns)}", self.began)
        return alike[0]

    def between(self, first: str, last: str) -> list[str]:
        """The columns from `first` to `last`, in the data's order."""
        begin, end = self.columns.index(first), self.columns.index(last)
        if begin > end:
            self.fail(f"{last} comes before {first} in the data. List the variables.", self.began)
        return list(self.columns[begin : end + 1])

    def matching(self, pattern: str) -> list[str]:
        """The columns that match `pattern`, in which * stands for anything and ? for a letter."""
        fold = str.lower if self.any_case else str
        found = [name for name in self.columns if fnmatchcase(fold(name), fold(pattern))]
        return found or self.fail(f"No column matches {pattern}.", self.began)
