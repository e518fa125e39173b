"""Options, as in `data=a(keep=x) noprint alpha=0.1`, checked against those that are supported."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.statements.limits import MAX_LOOP, check_within
from ipwsurv.statements.scanner import NAME, NUMBER

_TOKEN = re.compile(rf"(?:{QUOTED})\w*|[()=/]|[^\s()='\"/]+|\S")


@dataclass(frozen=True)
class OptionList:
    """The options that may be given, with blanks between them, such as `"out= p|pred= noprint"`.

    `|` comes before each alias. A value follows `=`, a list of values follows `=*`, and `()` allows
    words in brackets, as in `covs(aggregate)`.

    Attributes:
        supported: Those that we act on.
        cosmetic: Those that cannot change a value, which are passed over.
    """

    supported: str = ""
    cosmetic: str = ""

    def read(self, text: str, where: str) -> dict[str, str]:
        """The text of each option's value, by the option's first name. A flag's is empty."""
        declared = {
            alias: (item.rstrip("=*()").split("|")[0], item, kept)
            for names, kept in ((self.cosmetic, False), (self.supported, True))
            for item in names.split()
            for alias in item.rstrip("=*()").split("|")
        }
        tokens, found = [*pieces(text), "", ""], dict[str, str]()
        while word := tokens.pop(0):
            if word.lower() not in declared:
                raise IpwsurvError(
                    f"{word.upper()} is not supported in {where}. Remove it if it changes no "
                    "number that you need."
                )
            name, item, kept = declared[word.lower()]
            value = [tokens.pop(0)[1:-1]] if tokens[0].startswith("(") else []
            bracketed, assigned = bool(value), tokens[0] == "="
            if assigned and tokens[1]:
                del tokens[0]
                value = [tokens.pop(0)]
                while tokens[0].startswith("(") or (
                    item.endswith("*")
                    and tokens[0]
                    and tokens[1] != "="
                    and tokens[0].lower() not in declared
                ):
                    value.append(tokens.pop(0))
            if kept and (assigned != ("=" in item) or bracketed and not item.endswith("()")):
                raise IpwsurvError(f"This form of {word.upper()} is not supported in {where}.")
            if kept and assigned and not value:
                raise IpwsurvError(f"{word.upper()}= needs a value.")
            if kept and found.setdefault(name, " ".join(value)) != " ".join(value):
                raise IpwsurvError(f"{word.upper()} is given twice in {where}. Keep one.")
        return found


def pieces(text: str) -> Iterator[str]:
    """Words, text in quotes, `=` and `/`. Whatever is in brackets is one piece, with them."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        start = token.start() if depth == 0 else start
        depth += (token[0] == "(") - (token[0] == ")")
        if depth < 0 or token[0] in "'\"":
            raise IpwsurvError("A bracket or a quotation mark has no partner.")
        if depth == 0:
            yield text[start : token.end()]
    if depth:
        raise IpwsurvError("A bracket is not closed.")


def at_slash(text: str) -> tuple[str, str]:
    """A statement's own text, and its options after the last slash outside brackets."""
    depth, at = 0, len(text)
    for token in _TOKEN.finditer(text):
        depth += (token[0] == "(") - (token[0] == ")")
        at = token.start() if token[0] == "/" and depth == 0 else at
    return text[:at].strip(), text[at + 1 :].strip()


def unquoted(text: str) -> str:
    """The text without its quotation marks, if it has any."""
    return text[1:-1].replace(text[0] * 2, text[0]) if re.fullmatch(QUOTED, text) else text


def as_number(text: str, option: str) -> float:
    """An option's value, which must be a number."""
    if not re.fullmatch(f"(?i)[-+]?{NUMBER}", text) or abs(float(text)) > 1e300:
        raise IpwsurvError(f"{option.upper()} needs a number, not {text}.")
    return float(text)


def as_name(text: str, option: str) -> str:
    """An option's value, which must be the name of a variable."""
    if not re.fullmatch(NAME, text) or len(text) > 32:
        raise IpwsurvError(f"{option.upper()} needs a name of up to 32 characters, not {text}.")
    return text


def number_list(text: str, option: str) -> list[float]:
    """The numbers of a list such as `1, 2 5 to 20 by 5`, in brackets or not."""
    words, numbers = re.sub(r"[(),]", " ", text.lower()).split(), list[float]()
    while words:
        first = last = as_number(words.pop(0), option)
        step = 1.0
        if words[:1] == ["to"] and len(words) > 1:
            last, words = as_number(words[1], option), words[2:]
            if words[:1] == ["by"] and len(words) > 1:
                step, words = as_number(words[1], option), words[2:]
        turns = (last - first) / step if step else -1
        if turns < 0:
            raise IpwsurvError(f"The list of {option.upper()} never reaches {last:g}.")
        check_within(len(numbers) + turns, MAX_LOOP, "numbers in a list")
        numbers += [round(first + step * turn, 12) for turn in range(int(turns + 1e-9) + 1)]
    return numbers
