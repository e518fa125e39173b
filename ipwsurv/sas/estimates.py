"""The ESTIMATE and CONTRAST statements."""

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, count, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import CONSTANT, Label
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings.summary import WaldTest
from ipwsurv.sas.parameters import SasParameters
from ipwsurv.statements.scanner import NAME, NUMBER, Scanner

EffectKey = tuple[tuple[str, ...], frozenset[str]]
"""An effect's continuous variables and its CLASS variables. The intercept has neither."""

_VALUE = rf"[-+]?\s*{NUMBER}"


class NotEstimableError(IpwsurvError):
    """The data do not determine a combination. SAS prints `Non-est`, and goes on."""


def estimate(
    fit: MsmFit, coefficients: str, *, exp: bool = False, divisor: float = 1, alpha: float = 0.05
) -> pd.DataFrame:
    """The ESTIMATE statement: a linear combination of a model's parameters.

    Args:
        fit: The fit of a SAS procedure, such as `sas.genmod`.
        coefficients: Effects with their coefficients, as in `"intercept 1 qsmk 1"` or
            `"trt 1 -1"`, in the order of SAS's parameters. Commas separate several rows. Under
            GLM coding, an effect that is left out shares the coefficients of those within it,
            as in SAS, and a row that is not estimable raises.
        exp: Exponentiate the estimate and its limits.
        divisor: Divides every coefficient.
        alpha: Intervals have the level 1 - alpha.

    Returns:
        A row for each combination, with the columns of `fit.tidy()`.

    Examples:
        >>> from ipwsurv import datasets, sas
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> fit = sas.logistic("D1 = A V", d, descending=True)
        >>> sas.estimate(fit, "A 1 V 1", exp=True).index.tolist()
        ['A 1 V 1']
    """
    if not isinstance(divisor, int | float) or not 0 < abs(divisor) < np.inf:
        raise IpwsurvError("The divisor must be a number other than 0.")
    table = fit_rows(fit, coefficients) / divisor
    names = [" ".join(row.split()) for row in coefficients.split(",")]
    return fit.contrast(table, exp, alpha).set_axis(names)


def contrast(fit: MsmFit, coefficients: str) -> WaldTest:
    """The CONTRAST statement: Wald's test that some combinations of parameters are all zero.

    Args:
        fit: The fit of a SAS procedure, such as `sas.logistic`.
        coefficients: As for `sas.estimate`, such as `"trt 1 0 -1, trt 0 1 -1"`.

    Returns:
        The chi-squared `statistic`, with its `df` and `pvalue`.

    Examples:
        >>> from ipwsurv import datasets, sas
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> fit = sas.logistic("D1 = A V", d, descending=True)
        >>> sas.contrast(fit, "A 1, V 1").df
        2
    """
    rows = fit_rows(fit, coefficients)
    return fit.wald_test(rows)


def fit_rows(fit: MsmFit, text: str) -> Array:
    """A statement's rows of coefficients, with a column for each of the fit's `params`."""
    parameters = SasParameters(fit)
    scanner = Scanner(text, "the coefficients", [], any_case=True)
    rows = [_row(scanner, parameters)]
    while scanner.take(","):
        rows.append(_row(scanner, parameters))
    if not scanner.ended:
        scanner.fail("Expected an effect with its coefficients, or a comma.")
    return checked_rows(parameters, np.array(rows), " ".join(text.split()))


def checked_rows(parameters: SasParameters, rows: Array, what: str) -> Array:
    """Check rows of coefficients of SAS's parameters, and give them for the fit's `params`."""
    if not np.isfinite(rows).all() or not rows.any(axis=1).all():
        raise IpwsurvError(f"In {what}, each row needs finite coefficients that are not all 0.")
    if not parameters.estimable(rows).all():
        raise NotEstimableError(
            f"{what} is not estimable. Under GLM coding, the coefficients of a CLASS effect must "
            "add up to those of the effects within it, as in trt 1 -1 or intercept 1 trt 1 0."
        )
    fitted = parameters.fitted(rows)
    if fitted[:, parameters.fit.params.isna().to_numpy()].any():
        raise NotEstimableError(f"{what} has a parameter with no finite estimate. Leave it out.")
    return fitted


def effect_key(label: Label) -> EffectKey:
    """The variables of a parameter's effect, in lower case."""
    parts = [(name.lower(), level) for name, level in label.parts if label != CONSTANT]
    continuous = sorted(name for name, level in parts if level is None)
    return tuple(continuous), frozenset(name for name, level in parts if level is not None)


def read_effect(scanner: Scanner, labels: list[Label]) -> list[int]:
    """The positions of the parameters of the effect that comes next, such as `a*b`."""
    names = [scanner.expect(NAME, "an effect")[0].lower()]
    began = scanner.began
    while scanner.take(r"\*"):
        names.append(scanner.expect(NAME, "a variable")[0].lower())
    written = [sorted(name.lower() for name, _ in label.parts) for label in labels]
    if names == ["int"] and names not in written:
        names = ["intercept"]
    if sorted(names) not in written:
        effects = first_few(dict.fromkeys(label.term for label in labels), 10)
        scanner.fail(f"The model has no such effect. Choose among {effects}.", began)
    return [j for j, own in enumerate(written) if own == sorted(names)]


def _row(scanner: Scanner, parameters: SasParameters) -> Array:
    labels, given = parameters.labels, dict[EffectKey, list[int]]()
    row = np.zeros(len(labels))
    while not given or scanner.peek(NAME):
        places = read_effect(scanner, labels)
        if (key := effect_key(labels[places[0]])) in given:
            scanner.fail("This effect is given twice. Keep one.", scanner.began)
        given[key] = places
        texts = [scanner.expect(_VALUE, "a coefficient")[0]]
        while found := scanner.take(_VALUE):
            texts.append(found[0])
        values = [float("".join(text.split())) for text in texts]
        if any(values[len(places) :]):
            size = count(len(places), "parameter")
            scanner.fail(f"{labels[places[0]].term} has only {size}. Check its coding.")
        row[places[: len(values)]] = values[: len(places)]
    return _filled_in(row, labels, given) if parameters.glm_coded else row


def _filled_in(row: Array, labels: list[Label], given: dict[EffectKey, list[int]]) -> Array:
    """An effect that is not given shares out the coefficients of the largest that it contains."""
    keys, filled = [effect_key(label) for label in labels], row.copy()
    for key in {*keys} - {*given}:
        within = [inner for inner in given if effect_contains(key, inner)]
        if any(effect_contains(outer, key) for outer in given):
            within = [inner for inner in within if inner[1]]
        cells = [j for j, own in enumerate(keys) if own == key]
        for inner in within:
            if any(effect_contains(other, inner) for other in within):
                continue
            for j in given[inner]:
                levels = {part for part in labels[j].parts if part[1] is not None}
                shares = [cell for cell in cells if levels <= {*labels[cell].parts}]
                filled[shares] += row[j] / max(len(shares), 1)
    return filled


def effect_contains(outer: EffectKey, inner: EffectKey) -> bool:
    """Whether `outer` has the continuous variables of `inner`, and more than its CLASS ones."""
    return outer[0] == inner[0] and inner[1] < outer[1]
