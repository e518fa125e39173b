"""SAS's MODEL and CLASS statements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.sas.language import quoted, variables
from ipwsurv.statements.model import (
    Effect,
    ModelStatement,
    Variable,
    crossed,
    distinct,
    read_formula,
)
from ipwsurv.statements.sample import EstimationSample, Names
from ipwsurv.statements.scanner import NAME, NUMBER, Scanner

_CODINGS = {"glm": "glm", "effect": "effect", "ref": "ref", "reference": "ref"}


@dataclass(frozen=True)
class LevelChoice:
    """A level as an option names it: in quotes, or by the `rule` "first" or "last"."""

    rule: str = "last"
    level: str | None = None


@dataclass(frozen=True)
class ResponseOptions:
    """The options of the left side. `censored` are the values in `time*status(0)`."""

    event: LevelChoice | None = None
    reference: LevelChoice | None = None
    descending: bool = False
    censored: tuple[float, ...] | None = None


def keyword(argument: str, value: object, choices: Mapping[str, str]) -> str:
    """What one of SAS's keywords, in any case, stands for."""
    value = value.lower() if isinstance(value, str) else value
    check_choice(argument, value, choices)
    return choices[str(value)]


def read_model(
    text: str,
    sample: EstimationSample,
    class_: Names | None,
    coding: str,
    *,
    survival: bool = False,
) -> tuple[ModelStatement, ResponseOptions]:
    """Read a MODEL statement or a formula. `coding` is the procedure's default for CLASS."""
    classes, references = read_classes(class_, sample, coding)
    if model := read_formula(text, sample, survival=survival):
        if both := [n for factor in model.formula.factors for n in factor.columns if n in classes]:
            raise IpwsurvError(
                f"class_= is for SAS's own syntax. In a formula, write C({both[0]})."
            )
        return model, ResponseOptions(reference=references.get(model.formula.response.name or ""))
    scanner = sample.scanner(text, "the model")
    if survival:
        times, name, response = _survival(scanner)
    else:
        times, name, response = [], scanner.column(), _response(scanner)
        if response.event is None and response.reference is None:
            response = replace(response, reference=references.get(name))
    if scanner.peek("/"):
        scanner.fail(
            "The form events/trials is not supported. Give each outcome a row, with freq=."
        )
    scanner.expect("=", "= between the response and the effects, or a formula with ~")
    effects: list[Effect] = []
    while not scanner.peek(r";?\s*\Z"):
        if scanner.peek("/"):
            scanner.fail('Pass the options as keywords, as in dist="bin", link="logit".')
        effects += _bars(scanner, classes)
    for variable in {v for effect in effects for v in effect if v.coding is None}:
        levels = getattr(sample.panel.column(variable.name), "categories", ())
        if any(isinstance(level, str) for level in levels):
            raise IpwsurvError(
                f'{variable.name} holds text. Pass class_="{variable.name}", or convert it with '
                "pd.to_numeric."
            )
    return ModelStatement.native(text, name, distinct(effects), times), response


def read_classes(
    given: Names | None, sample: EstimationSample, coding: str
) -> tuple[dict[str, Variable], dict[str, LevelChoice]]:
    """Read `trt(ref='P') visit(ref=first) / param=ref`.

    Also returns the references that it names, since that of the response sets the level modelled.
    """
    if given is None:
        return {}, {}
    listed = isinstance(given, list | tuple) and all(isinstance(item, str) for item in given)
    scanner = sample.scanner(" ".join(given) if listed else given, "class_=")
    own: dict[str, tuple[LevelChoice | None, str | None]] = {}
    while not scanner.peek(r"/|;?\s*\Z"):
        names = variables(scanner)
        options = _class_options(scanner, r"\)") if scanner.take(r"\(") else (None, None)
        own |= dict.fromkeys(names, options)
    shared = _class_options(scanner, r";?\s*\Z") if scanner.take("/") else (None, None)
    if "glm" in {param for _, param in own.values()} or (
        shared[1] == "glm" and any(p for _, p in own.values())
    ):
        scanner.fail("PARAM=GLM goes after the slash, and applies to every variable.", 0)
    classes, references = {}, {}
    for place, (name, (reference, param)) in enumerate(own.items()):
        if named := reference or shared[0]:
            references[name] = named
        choice = named or LevelChoice()
        classes[name] = Variable(
            name, param or shared[1] or coding, choice.rule, choice.level, place
        )
    if coding == "glm" and not shared[1] and len({bool(param) for _, param in own.values()}) > 1:
        scanner.fail("In GENMOD, give PARAM= after the slash, for every variable.", 0)
    return classes, references


def _class_options(scanner: Scanner, end: str) -> tuple[LevelChoice | None, str | None]:
    reference = param = None
    while not scanner.take(end):
        if scanner.take(r"ref(?:erence)?\s*="):
            reference = _choice(scanner)
        else:
            scanner.expect(r"param\s*=", "REF= or PARAM=, the CLASS options that are supported")
            word = scanner.expect(r"(?a:glm|effect|reference|ref)\b", "REF, EFFECT or GLM")[0]
            param = _CODINGS[word.lower()]
    return reference, param


def _choice(scanner: Scanner) -> LevelChoice:
    if (level := quoted(scanner)) is not None:
        return LevelChoice(level=level)
    rule = scanner.expect(r"(?a:first|last)\b", "FIRST, LAST or a level in quotes")[0]
    return LevelChoice(rule.lower())


def _response(scanner: Scanner) -> ResponseOptions:
    event, reference, descending = None, None, False
    if scanner.take(r"\("):
        while not scanner.take(r"\)"):
            if scanner.take(r"event\s*="):
                event = _choice(scanner)
            elif scanner.take(r"ref(?:erence)?\s*="):
                reference = _choice(scanner)
            else:
                scanner.expect(r"desc(?:ending)?\b", "EVENT=, REF= or DESCENDING")
                descending = True
    return ResponseOptions(event, reference, descending)


def _survival(scanner: Scanner) -> tuple[list[str], str, ResponseOptions]:
    """`time*status(0)` or `(start, stop)*status(0 2)`; without a status, nobody is censored."""
    bracket = scanner.take(r"\(")
    times = [scanner.column()]
    if bracket:
        scanner.expect(",", "a comma between start and stop")
        times.append(scanner.column())
        scanner.expect(r"\)", "a closing bracket")
    if not scanner.take(r"\*"):
        return times, times[-1], ResponseOptions(censored=())
    status = scanner.column()
    scanner.expect(r"\(", "the values that mean censoring, as in status(0)")
    values = [scanner.expect(f"-?{NUMBER}", "a number")[0]]
    while not scanner.take(r"\)"):
        scanner.take(",")
        values.append(scanner.expect(f"-?{NUMBER}", "a number or a closing bracket")[0])
    return times, status, ResponseOptions(censored=tuple(map(float, values)))


def _bars(scanner: Scanner, classes: dict[str, Variable]) -> list[Effect]:
    """`a|b|c@2` is a b a*b c a*c b*c."""
    effects = _product(scanner, classes)
    single = len(effects) == 1
    while scanner.take(r"\|"):
        right = _product(scanner, classes)
        if not single or len(right) > 1:
            scanner.fail("A list of variables cannot be crossed. Write each effect.", scanner.began)
        effects = distinct([*effects, *right, *crossed(effects, right, scanner)])
    if scanner.take("@"):
        most = int(scanner.expect("[1-9][0-9]?", "the largest number of variables in an effect")[0])
        effects = [effect for effect in effects if len(effect) <= most]
    return effects


def _product(scanner: Scanner, classes: dict[str, Variable]) -> list[Effect]:
    effects: list[Effect] = [(classes.get(name, Variable(name)),) for name in variables(scanner)]
    while scanner.take(r"\*"):
        if len(effects) > 1 or scanner.peek(rf"{NAME}\s*[-:]"):
            scanner.fail("A list of variables cannot be crossed. Write each effect.")
        name = scanner.column()
        effects = crossed(effects, [(classes.get(name, Variable(name)),)], scanner)
    if scanner.peek(r"\("):
        scanner.fail("Nested effects are not supported. Write b(a) as a*b with PARAM=GLM.")
    return effects
