"""Macro functions, on arguments that have been resolved."""

import math
import re
from collections.abc import Callable
from decimal import ROUND_HALF_UP

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.formats.catalog import with_dot
from ipwsurv.sas.functions import FUNCTIONS, functions_under
from ipwsurv.sas.functions.numeric import fuzz
from ipwsurv.sas.functions.searching import DELIMITERS
from ipwsurv.sas.macro.arithmetic import MacroExpression, is_true, number_text
from ipwsurv.sas.macro.quoting import split_arguments, unmasked
from ipwsurv.sas.runner.references import read_reference
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.evaluation import Function

QUOTING = ("str", "nrstr", "quote", "bquote")
REFUSED_FUNCTIONS = (
    *("nrquote", "nrbquote", "superq", "unquote", "qscan", "qsubstr", "qupcase", "qlowcase"),
    *("qsysfunc", "qcmpres", "qleft", "qtrim", "sysget", "sysprod", "sysmacexec", "sysmacexist"),
    *("sysmexecdepth", "sysmexecname", "verify", "datatyp"),
)

_OF_TEXT: dict[str, Callable[[str], object]] = {
    "upcase": str.upper,
    "lowcase": str.lower,
    "length": len,
    "trim": str.rstrip,
    "left": str.lstrip,
    "cmpres": lambda text: " ".join(text.split()),
}
_COUNTS = {
    "eval": (1, 1),
    "sysevalf": (1, 2),
    "sysfunc": (1, 2),
    "index": (2, 2),
    "scan": (2, 3),
    "substr": (2, 3),
    "symexist": (1, 1),
    "symglobl": (1, 1),
    "symlocal": (1, 1),
}
MACRO_FUNCTIONS = (*_OF_TEXT, *_COUNTS)

_OWN_KINDS = {"exist": "sS", "fileexist": "s", "putn": "ns", "putc": "ss", "inputn": "ss"}
_ROUNDERS: dict[str, Callable[[float], int]] = {
    "ceil": math.ceil,
    "floor": math.floor,
    "integer": int,
    "int": int,
}


def macro_function(name: str, text: str, workspace: SasWorkspace, delimiter: str) -> str:
    """The result of one of `MACRO_FUNCTIONS`. `delimiter` is that of the IN operator."""
    if name in _OF_TEXT:
        return str(_OF_TEXT[name](unmasked(text.strip())))
    if name == "eval":
        return str(whole_number(text, delimiter))
    given, (least, most) = split_arguments(text), _COUNTS[name]
    if not least <= len(given) <= most:
        raise IpwsurvError(
            f"%{name.upper()} is not supported with {len(given)} arguments. If a value has "
            "commas, put it in %BQUOTE()."
        )
    first, second, third = [*map(unmasked, given), "", ""][:3]
    if name == "sysevalf" and not second and re.fullmatch(r"[0-9]*\.?[0-9]+", first):
        return first
    if name == "sysevalf":
        return _converted(_real_number(given[0], workspace, delimiter), second.lower())
    if name == "sysfunc":
        return _sysfunc(given[0], second, workspace)
    if name == "index":
        return str(first.find(second) + 1 if second else 0)
    if name == "scan":
        return _scan(first, whole_number(given[1]), third or DELIMITERS)
    if name == "substr":
        return _substr(first, [whole_number(number) for number in given[1:]], workspace)
    symbols = workspace.symbols
    if name == "symexist":
        return str(int(symbols.exists(first)))
    if name == "symglobl":
        return str(int(first.lower() in {*symbols.tables[0], *symbols.automatic}))
    return str(int(any(first.lower() in table for table in symbols.tables[1:])))


def whole_number(text: str, delimiter: str = "") -> int:
    """An expression's value, as %EVAL gives it."""
    return int(MacroExpression(text, floating=False, delimiter=delimiter).value())


def refusal(name: str) -> IpwsurvError:
    """The error for a macro statement or function that is left out."""
    if name == "sysexec":
        return IpwsurvError("%SYSEXEC runs other programs, which a script may never do.")
    hint = " Of the quoting functions, only %STR, %NRSTR, %QUOTE and %BQUOTE are."
    quotes = name.startswith(("q", "nr", "superq", "unquote"))
    return IpwsurvError(f"%{name.upper()} is not supported.{hint if quotes else ' Remove it.'}")


def sysfunc_kinds(name: str) -> str:
    """The kinds of a function's arguments. Raises if %SYSFUNC does not have it."""
    if name not in _OWN_KINDS and name not in FUNCTIONS:
        raise IpwsurvError(f"The function {name.upper()} is not supported in %SYSFUNC.")
    return _OWN_KINDS.get(name) or FUNCTIONS[name].kinds


def _real_number(text: str, workspace: SasWorkspace, delimiter: str = "") -> float:
    def days(found: re.Match[str]) -> str:
        day = workspace.formats.reader("DATE11.")(found[2])
        return f"({number_text(day)})" if isinstance(day, float) else found[0]

    text = re.sub(r"""(?i)(['"])([-\w]{7,11})\1d\b""", days, text)
    return float(MacroExpression(text, floating=True, delimiter=delimiter).value())


def _converted(number: float, conversion: str) -> str:
    if conversion == "boolean":
        return str(int(is_true(number)))
    if conversion and conversion not in _ROUNDERS:
        raise IpwsurvError("%SYSEVALF converts only to BOOLEAN, CEIL, FLOOR or INTEGER.")
    if conversion and not math.isnan(number):
        number = _ROUNDERS[conversion](fuzz(number))
    return number_text(number)


def _scan(text: str, number: int, delimiters: str) -> str:
    words = re.findall(f"[^{re.escape(delimiters)}]+", text)
    return words[number - 1 if number > 0 else number] if 0 < abs(number) <= len(words) else ""


def _substr(text: str, numbers: list[int], workspace: SasWorkspace) -> str:
    start = numbers[0] - 1
    end = start + numbers[1] if numbers[1:] else len(text)
    if not 0 <= start < len(text):
        workspace.note("Argument 2 to macro function %SUBSTR is out of range.", "WARNING")
        return ""
    if not start <= end <= len(text):
        workspace.note("Argument 3 to macro function %SUBSTR is out of range.", "WARNING")
    return text[start:end] if end >= start else text[start:]


def _sysfunc(call: str, format: str, workspace: SasWorkspace) -> str:
    if not (found := re.fullmatch(r"(?s)(\w+)\s*\((.*)\)", call)):
        raise IpwsurvError("%SYSFUNC takes a function with its arguments in brackets.")
    name, given = found[1].lower(), split_arguments(found[2])
    signature = Function(sysfunc_kinds(name), abs)
    if given == [""] and signature.expects(0) is not None:
        given = []
    if (kinds := signature.expects(len(given))) is None:
        raise IpwsurvError(f"{name.upper()} is not supported with {len(given)} arguments.")
    values = [_argument(text, kind, workspace) for text, kind in zip(given, kinds, strict=True)]
    result = (
        _own(name, values, workspace) if name in _OWN_KINDS else _computed(name, values, workspace)
    )
    if format:
        workspace.formats.check(format.upper(), isinstance(result, str))
        return workspace.formats.writer(format.upper())(result)
    return result if isinstance(result, str) else number_text(result, ROUND_HALF_UP)


def _argument(text: str, kind: str, workspace: SasWorkspace) -> float | str:
    plain = unmasked(text)
    if kind == "n" or kind == "a" and re.fullmatch(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]*[1-9])?", plain):
        return _real_number(plain, workspace)
    return plain


def _computed(name: str, values: list[float | str], workspace: SasWorkspace) -> float | str:
    function = functions_under(workspace.options)[name]
    missing = math.nan if function.length is None else ""
    if not function.takes_missing and any(value != value for value in values):
        return missing
    try:
        result = function.compute(*values)
    except IpwsurvError:
        raise
    except (ValueError, ArithmeticError):
        raise IpwsurvError(f"An argument of {name.upper()} is out of range.") from None
    return result if isinstance(result, str) else float(result)


def _own(name: str, values: list[float | str], workspace: SasWorkspace) -> float | str:
    first, last = str(values[0]).strip(), str(values[-1]).strip().upper()
    if name == "fileexist":
        return float(workspace.files.exists(first))
    if name == "exist":
        if values[1:] and last != "DATA":
            raise IpwsurvError("EXIST is supported only for data sets.")
        libraries = workspace.libraries
        if first and (data := libraries.resolved(read_reference(first))) in libraries.unknown:
            libraries.read(data)  # Raises, and names the step that was skipped.
        return float(bool(first) and libraries.exists(data))
    format = with_dot(last)
    if name == "inputn":
        value = workspace.formats.reader(format)(first)
        return math.nan if value is None else value
    workspace.formats.check(format, name == "putc")
    return workspace.formats.writer(format)(values[0])
