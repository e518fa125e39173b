"""Extended macro functions, as in `local n : word count a b c`."""

import re
from collections import Counter
from collections.abc import Callable

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.functions.text import replaced
from ipwsurv.stata.runner.displayed import displayed
from ipwsurv.stata.runner.formats import format_of
from ipwsurv.stata.runner.scope import Scope, number, parse
from ipwsurv.stata.runner.varlist import one_variable
from ipwsurv.stata.runner.words import split_at, unquoted, words
from ipwsurv.stata.runner.workspace import Workspace

_MACRO = r"(\w+|(?:local|global)\(\w+\))"
_QUOTED = r"""(`".*?"'|"[^"]*"|[^\s"]+)"""


def macro_function(workspace: Workspace, text: str) -> str:
    """The value of the text after the colon."""
    for pattern, compute in _FUNCTIONS.items():
        if found := re.fullmatch(pattern.replace(" ", r"\s+"), text.strip(), re.DOTALL):
            return str(compute(workspace, *found.groups("")))
    raise IpwsurvError(f"The macro function :{text} is not supported.")


def _macro(workspace: Workspace, kind: str, name: str) -> str:
    return (workspace.globals if kind.startswith("g") else workspace.frame.locals).get(name, "")


def _members(workspace: Workspace, macro: str) -> list[str]:
    """The words of `name`, `local(name)` or `global(name)`."""
    kind, _, name = macro.removesuffix(")").rpartition("(")
    return words(_macro(workspace, kind, name))


def _word(_: Workspace, position: str, text: str) -> str:
    return unquoted("".join(words(text)[int(position) - 1 : int(position)]))


def _matched(members: list[str], others: list[str]) -> tuple[list[str], list[str]]:
    """The members that are among the others, and the rest. Each of the others counts once."""
    left, inside, outside = Counter(map(unquoted, others)), list[str](), list[str]()
    for member in members:
        (inside if left[unquoted(member)] > 0 else outside).append(member)
        left[unquoted(member)] -= 1
    return inside, outside


def _two_lists(workspace: Workspace, first: str, sign: str, second: str) -> str | int:
    a, b, sign = _members(workspace, first), _members(workspace, second), sign.strip()
    (shared, only_a), only_b = _matched(a, b), _matched(b, a)[1]
    if sign in ("|", "&", "-"):
        return " ".join({"|": a + only_b, "&": shared, "-": only_a}[sign])
    same = list(map(unquoted, a)) == list(map(unquoted, b))
    return int({"in": not only_a, "==": same, "===": not only_a and not only_b}[sign])


def _one_list(workspace: Workspace, function: str, macro: str) -> str | int:
    members = _members(workspace, macro)
    first, repeats = _matched(members, list({unquoted(each): each for each in members}.values()))
    if function == "sizeof":
        return len(members)
    return " ".join(
        {"uniq": first, "dups": repeats, "sort": sorted(members, key=unquoted)}[function]
    )


def _position(workspace: Workspace, word: str, macro: str) -> int:
    members = [unquoted(member) for member in _members(workspace, macro)]
    return members.index(unquoted(word)) + 1 if unquoted(word) in members else 0


def _subinstr(workspace: Workspace, kind: str, name: str, rest: str) -> str:
    pair, options = split_at(rest, ",")
    chosen, texts = set((options or "").split()), [unquoted(word) for word in words(pair)]
    if len(texts) != 2 or chosen - {"all", "word"}:
        raise IpwsurvError("The macro function subinstr takes two texts, and only all and word.")
    text, (old, new) = _macro(workspace, kind, name), texts
    times = len(text) if "all" in chosen else 1
    if "word" not in chosen or not old:
        return replaced(text, old, new, times)
    replaced(text, old, new, times)  # For its check of the length.
    return re.sub(rf"(?<![^ ]){re.escape(old)}(?![^ ])", lambda _: new, text, count=times)


def _property(workspace: Workspace, kind: str, word: str) -> str:
    name = one_variable(workspace.data, word)
    column = workspace.data.columns[name]
    if kind.startswith("v"):
        return column.label if kind.startswith("var") else column.value_label
    if column.type != "str":
        return column.type if kind == "type" else format_of(workspace.data, name)
    width = max(max((len(text.encode()) for text in column.values), default=1), 1)
    return f"str{width}" if kind == "type" else column.format or f"%{max(width, 9)}s"


def _label(workspace: Workspace, variable: str, name: str, code: str, strict: str) -> str:
    data = workspace.data
    labels = (
        data.labels_of(one_variable(data, variable)) if variable else data.value_labels.get(name)
    )
    if re.fullmatch(r"\.[a-z]", code):
        raise IpwsurvError(f"The macro function label is not supported for {code}.")
    return (labels or {}).get(number(workspace, code), "" if strict else code)


def _names(workspace: Workspace, side: str, full: str, text: str) -> str:
    parsed = parse(workspace, text)
    matrix = Scope(workspace, parsed.scanner).matrix(parsed.tree)
    names = matrix.rows if side == "row" else matrix.columns
    if full == "sof":
        return str(len(names))
    return " ".join(name if full == "fullnames" else name.rpartition(":")[2] for name in names)


_KIND = "(loc|local|gl|glo|glob|global)"

_FUNCTIONS: dict[str, Callable[..., str | int]] = {
    r"word count\b(.*)": lambda _, text: len(words(text)),
    r"word ([1-9][0-9]{0,8}) of\b(.*)": _word,
    rf"list (sizeof|uniq|dups|sort) {_MACRO}": _one_list,
    rf"list posof {_QUOTED} in {_MACRO}": _position,
    rf"list {_MACRO}(\s*(?:[-|&]|===?)\s*| in ){_MACRO}": _two_lists,
    rf"subinstr {_KIND} (\w+) (.*)": _subinstr,
    rf"(?:length|strlen) {_KIND} (\w+)": lambda *macro: len(_macro(*macro).encode()),
    rf"ustrlen {_KIND} (\w+)": lambda *macro: len(_macro(*macro)),
    rf"copy {_KIND} (\w+)": _macro,
    r"(type|f|format|(?:var|variable|val|value) (?:l|lab|label)) (\S+)": _property,
    r"lab(?:el)?(?:\s*\(\s*(\w+)\s*\)\s*| (\w+) )(-?[0-9.]+[a-z]?)\s*(,\s*strict)?": _label,
    r"(row|col)(names|fullnames|sof) (\S+)": _names,
    r"di(?:s|sp|spl|spla|splay)?\b(.*)": displayed,
}
