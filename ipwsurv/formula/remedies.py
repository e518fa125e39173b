"""What to write in place of the parts of R, SAS and Stata that a formula does not have."""

import re
from collections.abc import Collection

from ipwsurv.errors import suggest
from ipwsurv.formula.arguments import FORMALS

INDICATORS = "For indicators against a reference, write C(x) or C(x, ref=2)."
ORDERED = (
    "R gives an ordered factor polynomial contrasts, which are not supported. For indicators, "
    "which fit the same model, leave that out. For a trend, write as.numeric(factor(x))."
)

_FUNCTIONS = {
    "cluster frailty": "Pass the column as cluster=.",
    "cumsum": "The running sum within subject is cum({x}).",
    "diff": "The change within subject is I({x} - lag({x}, fill=baseline({x}))).",
    "ln": "The natural logarithm is log({x}).",
    "ceil": "Write ceiling({x}).",
    "trunc int": "Write as.integer({x}).",
    "float as.double": "Write as.numeric({x}).",
    "as.logical": "Write I({x} != 0).",
    "var": "Write sd({x})^2.",
    "if_else": "Write ifelse(test, yes, no).",
    "pspline s te lo cr nsk": "For a smooth curve without a penalty, write ns({x}, df=4).",
    "lsp": "For a linear spline with a knot at 5, write {x} + pmax({x} - 5, 0).",
    "pol polym": "Write poly({x}, 2, raw=TRUE).",
    "strat": "Write strata({x}).",
    "catg": "Write factor({x}).",
    "ordered as.ordered": "For indicators write factor({x}), and for a trend "
    "as.numeric(factor({x})).",
    "interaction": "Write the product of the factors, as in C(a)*C(b).",
    "seq rep range": "List the values, as in c(0, 6, 12), or name a variable that holds the list.",
    "cbind": "Join terms with +. For a binomial response, give one 0/1 row for each trial.",
    "tt": 'For an effect that changes with time, call split_rows(data, at="events", event=...), '
    "and then write a term such as {x}:log(stop) in a model for Surv(start, stop, ...).",
}
_CONTRASTS = r"contr\.\w+|sum|Sum|helmert|Helmert|Poly|Diff|poly|treatment|Treatment|SAS"


def for_function(name: str, argument: str) -> str:
    """The remedy for an unknown function, whose first argument is written `argument`."""
    for names, remedy in _FUNCTIONS.items():
        if name in names.split():
            return " " + remedy.format(x=argument)
    if re.fullmatch(_CONTRASTS, name):
        return f" {INDICATORS}"
    return f"{suggest(name, FORMALS)} Define it in Python, or add its values as a column."


def for_name(name: str, columns: Collection[str]) -> str:
    """The remedy for a name that is neither a column nor a variable of the caller."""
    if (stata := re.fullmatch(r"(i|c|ib\d+)\.(.+)", name)) and stata[2] in columns:
        return f" Stata's i.{stata[2]} is C({stata[2]}) here, and c.{stata[2]} is {stata[2]}."
    if re.fullmatch(_CONTRASTS, name):
        return f"{suggest(name, columns)} {INDICATORS}"
    return suggest(name, columns)


def for_syntax(code: str, fault: str) -> str:
    """The remedy for `code`, without its strings, which Python could not read for this `fault`."""
    if "follows keyword" in fault:
        return "Put the arguments without a name first, or name them all."
    if re.search(r"\w\s*:\s*[\w(-]", code):
        return "List a range's values, as in c(1, 2, 3) for 1:3, and write a product as a*b."
    if "$" in code:
        return "Write a column's name alone, as in age for d$age."
    if re.search(r"\b\d+L\b", code):
        return "Write a whole number without its L."
    return "Check its brackets and operators."


def without_packages(text: str) -> str:
    """The same model without R's `package::`. A bare number in R's `ns` is its df."""
    text = re.sub(r"(::\s*ns\((?:[^,()]|\([^()]*\))+,\s*)(?=[\w.]+\s*[,)])", r"\1df=", text)
    text = re.sub(r"(::\s*ns\((?:[^,()]|\([^()]*\))+)\)", r"\1, df=1)", text)
    return re.sub(r"[\w.]+\s*:::?\s*", "", text)
