"""A log in SMCL, Stata's markup, as the text that it stands for."""

import re

_DIRECTIVE = re.compile(r'\{([\w.*-]+) *((?:"[^"{}]*"|[^:{}])*+)(?::((?:[^{}]|\{[^{}]*\})*+))?\}')
SMCL_CHARACTERS = {"|": "|", "-": "-", "-(": "{", ")-": "}", "S|": "$", "'g": "`"}
_WIDEST = 255


def plain_text(smcl: str) -> list[tuple[int, str]]:
    """Each line of text, with the number of the line of the file at which it begins."""
    lines: list[tuple[int, str]] = []
    joined = paragraph = False
    for number, line in enumerate(smcl.split("\n"), 1):
        if not line.strip() or line.startswith("{com}. "):
            paragraph = False
        start, text = lines.pop() if joined or paragraph else (number, "")
        if line.startswith("{com}. ") and text.strip():
            lines.append((start, text))
            text = ""
        lines.append(
            (start if text else number, _rendered(line, f"{text} " if paragraph else text))
        )
        joined = line.rstrip().endswith("{...}")
        for mark in re.findall(r"\{(p_end|p(?: [\d ]*)?|pstd|phang)\}", line):
            paragraph = mark != "p_end"
    return lines


def _rendered(line: str, text: str = "") -> str:
    """`text`, followed by the line without its markup."""
    at = 0
    for found in _DIRECTIVE.finditer(line):
        text, at = text + line[at : found.start()], found.end()
        name, argument, inner = found[1], found[2].strip(), _rendered(found[3] or "")
        size = min(int(argument), _WIDEST) if re.fullmatch("[0-9]{1,9}", argument) else 0
        if name in ("c", "char"):
            text += SMCL_CHARACTERS.get(argument, chr(size) if size else "+")
        elif name == "col":
            text = text.ljust(size - 1)
        elif name == "space":
            text += " " * size
        elif name in ("hline", ".-"):
            text += "-" * (size or 2)
        elif name == "dup":
            text += inner * size
        elif name in ("ralign", "right"):
            text += inner.rjust(size or 79 - len(text))
        elif name in ("center", "centre", "rcenter"):
            text += inner.center(size)
        elif name != "*":
            text += inner.ljust(size if name == "lalign" else 0)
    return text + line[at:]
