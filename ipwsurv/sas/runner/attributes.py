"""The LABEL, FORMAT, INFORMAT and ATTRIB statements."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import pieces, unquoted
from ipwsurv.sas.runner.references import variable_list
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.statements.scanner import NAME

_FORMAT = re.compile(r"\$?\w*\.\d*")
_LABEL = re.compile(rf"\s*({NAME})\s*=\s*({QUOTED}|.*?(?=\s+{NAME}\s*=|\Z))", re.DOTALL)


def read_attributes(keyword: str, text: str) -> Iterator[tuple[str, str, str]]:
    """Each list of variables, with the name of an attribute and its value. Empty removes it."""
    if keyword == "label":
        at = 0
        while found := _LABEL.match(text, at):
            yield found[1], "label", unquoted(found[2]).rstrip()
            at = found.end()
        if text[at:].strip():
            raise IpwsurvError("Write each label as in age='Age in years'.")
        return
    tokens, names, used = [*pieces(re.sub(r"\$\s+(?=\d)", "$", text)), "", ""], list[str](), False
    while token := tokens.pop(0):
        if keyword == "attrib" and tokens[0] == "=":
            del tokens[0]
            name, value, used = token.lower(), tokens.pop(0), True
            if name not in ("label", "format", "informat", "length") or not value:
                raise IpwsurvError(f"{token.upper()}= is not supported in ATTRIB.")
            yield " ".join(names), name, unquoted(value) if name == "label" else value.upper()
        elif keyword != "attrib" and _FORMAT.fullmatch(token):
            yield " ".join(names), keyword, token.upper()
            used = True
        else:
            names, used = [*([] if used else names), token], False
    if names and not used and keyword != "attrib":
        yield " ".join(names), keyword, ""


def with_attributes(
    data: SasDataSet, keyword: str, text: str, formats: FormatCatalog
) -> SasDataSet:
    """A data set under such a statement of a procedure."""
    for names, attribute, value in read_attributes(keyword, text):
        if attribute == "length" or (attribute == "label" and names not in data):
            continue  # SAS only warns of these.
        changed = [replace(data[n], **{attribute: value}) for n in variable_list(names, data)]  # type: ignore[arg-type]
        if attribute == "format" and value:
            for variable in changed:
                formats.check(value, variable.is_text)
        data = data.with_variables(changed)
    return data
