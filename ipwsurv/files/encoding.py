"""A text file in any encoding to UTF-8, with every line ending made a newline."""

import codecs
import re

import numpy as np

from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.files.texts import has_byte, lowest_byte

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHOICES = (
    '"cp1252" (Western Europe, the Americas), "cp1250" (Central Europe), "cp1251" (Cyrillic), '
    '"cp932" (Japanese) or "gbk" (Chinese)'
)


def as_utf8(content: memoryview, encoding: str | None) -> memoryview:
    """The text of a file, in UTF-8. A byte-order mark outranks `encoding`."""
    if encoding or lowest_byte(content) <= 0:  # ASCII without a NUL is UTF-8 already
        content = memoryview(_decode(content, encoding).encode())
    if re.match(rb"\s*<(!doctype|html|\?xml|table)", content, re.IGNORECASE):
        raise _not_text()
    if has_byte(content, ord("\r")):
        text = bytes(content).replace(b"\r\n", b"\n")
        content = memoryview(re.sub(rb"\r\r*\n?", b"\n", text) if b"\r" in text else text)
    while content[-1:] == b"\x1a":  # the end-of-file mark of DOS
        content = content[:-1]
    return content


def _decode(content: memoryview, encoding: str | None) -> str:
    head = bytes(content[:2000])
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(head)
    if not known and has_byte(content, 0):
        raise _not_text()
    try:
        text = str(content, known or "utf-8")
    except UnicodeDecodeError as error:
        before = bytes(content[: error.start])
        line = before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n") + 1
        if known:
            raise IpwsurvError(
                f"Line {line} is not valid {known}. Save the file again as UTF-8"
                + ("." if marked else f", or pass another encoding=: {_CHOICES}.")
            ) from None
        text = _decode_western(bytes(content), line)
    if "\0" in text:
        raise _not_text()
    return text.replace("\ufeff", "")


def _not_text() -> IpwsurvError:
    return IpwsurvError(
        "The file is not delimited text: it holds NUL bytes or markup. If it is a SAS, Stata, "
        "SPSS, R or Parquet file, give it that extension. Otherwise save it again as CSV or .xlsx."
    )


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero in every other byte."""
    even, odd = head[::2], head[1::2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return name
    return None


def _decode_western(content: bytes, line: int) -> str:
    """Windows-1252, if the text looks like it. A wrong guess alters letters, never a number."""
    text = content.decode("cp1252", errors="replace")
    accented = np.flatnonzero(np.frombuffer(content, np.int8) < 0)
    if "\ufffd" in text or (accented[3:] - accented[:-3] == 3).any():  # four in a row
        raise IpwsurvError(
            f"Line {line} is not UTF-8, and the file does not say which code page it uses. "
            f"Pass encoding={_CHOICES}."
        )
    if re.search(rb"\xc3[\x80-\xbf]", content):
        raise IpwsurvError(
            f"The file seems to mix UTF-8 with a code page (line {line}), which would spell one "
            f"category in two ways. Save it in one encoding, or pass encoding={_CHOICES}."
        )
    first = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}").search(text, max(accented[0] - 20, 0))
    warn(
        f'The file is not UTF-8, and was read as Windows-1252: line {line} has "'
        f'{first[0] if first else ""}". If that is right, encoding="cp1252" says so; '
        'if not, pass your code page, such as encoding="cp1250".',
        "file-encoding",
    )
    return text
