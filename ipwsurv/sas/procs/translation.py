"""The call of `msm_cox` or `msm_glm` that gives the same fit as a procedure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipwsurv.fitters.cox import Cox
from ipwsurv.formula.labels import CONSTANT
from ipwsurv.msm.describe import outcomes
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.translation import (
    fit_call,
    formula_name,
    no_call,
    python_text,
    repeat_rows,
    robust_cluster,
)


def python_call(fit: MsmFit, data: SasDataSet) -> str:
    """Code that makes `fit` from `d`, which is `data`; or a comment on why there is none."""
    spec = specification_of(fit)
    names = _names(spec)
    if reason := _obstacle(spec, data, names) or _other_rows(fit, data, names):
        return no_call(reason)
    lines = ["# In Python, where d has the rows of this fit's data set, WHERE and BY group:"]
    if any(own.effect for own in spec.design.classes.values()):
        lines.append("# Reference coding replaces effect coding. The fitted values are the same.")
    lines += _selection(spec, data, names)
    left, recoded = _left_side(spec, data)
    # R's least squares are those of PROC GLM and REG, and SAS's dialect has GENMOD's.
    dialect = "r" if spec.dialect.student and spec.vcov == "model" else "sas"
    texts = [variable.name for variable in data if variable.is_text]
    return "\n".join([*lines, *recoded, fit_call(spec, left, spec.weights.given, dialect, texts)])


def _names(spec: OutcomeSpec) -> list[str]:
    """The variables that the fit reads."""
    formula = spec.formula
    others = (formula.response, *formula.times, *formula.strata, *formula.offsets)
    names = [name for term in others for name in term.columns]
    names += [name for label in spec.design.labels if label != CONSTANT for name, _ in label.parts]
    cluster = robust_cluster(spec)
    return list(dict.fromkeys([*names, *filter(None, [cluster, *_weight_and_freq(spec)])]))


def _weight_and_freq(spec: OutcomeSpec) -> tuple[str | None, str | None]:
    """The WEIGHT and FREQ variables."""
    return spec.weights.given, spec.procedure.freq if spec.procedure else None


def _obstacle(spec: OutcomeSpec, data: SasDataSet, names: Sequence[str]) -> str | None:
    if spec.exchangeable or spec.scale or getattr(spec.fitter, "expected", False):
        return "only the functions of ipwsurv.sas have its variance"
    if not all(name in data and name != "_outcome_" for name in names):
        return "it uses values that are not variables of the data set"
    levelled = [*spec.design.classes, *(name for s in spec.formula.strata for name in s.columns)]
    levelled += [spec.formula.response.label] if spec.binary else []
    if any(data[name].format for name in [*levelled, *filter(None, [spec.cluster])]):
        return "its levels are formatted values"
    return None


def _other_rows(fit: MsmFit, data: SasDataSet, names: Sequence[str]) -> str | None:
    """Why `_selection` would not give the fitted rows, if it would not."""
    weight, freq = _weight_and_freq(specification_of(fit))
    chosen = ~np.any([is_absent(data[name].values) for name in names], axis=0)
    chosen &= (data[weight].values > 0) if weight else True
    chosen &= (data[freq].values >= 1) if freq else True
    same = pd.Series(chosen).equals(fit.sample.reset_index(drop=True))
    return None if same else "its rows cannot be written as a selection"


def _selection(spec: OutcomeSpec, data: SasDataSet, names: Sequence[str]) -> list[str]:
    weight, freq = _weight_and_freq(spec)
    incomplete = [name for name in names if is_absent(data[name].values).any()]
    tests = [f'(d[{python_text(name)}] != "")' for name in incomplete if data[name].is_text]
    if weight and not (data[weight].values > 0).all():
        tests.append(f"(d[{python_text(weight)}] > 0)")
    tests += [f"(d[{python_text(freq)}] >= 1)"] if freq else []
    rows = f"d[{' & '.join(tests)}]" if tests else "d"
    subset = ", ".join(map(python_text, incomplete))
    lines = [f"rows = {rows}.dropna(subset=[{subset}])" if subset else f"rows = {rows}"]
    if freq:
        lines.append(repeat_rows(freq))
    return lines


def _left_side(spec: OutcomeSpec, data: SasDataSet) -> tuple[str, list[str]]:
    """The formula's left side, and the line that makes its column of events if one is needed."""
    response, (modelled, other) = data[spec.formula.response.label], outcomes(spec)
    name, lines = response.name, []
    plain = (modelled, other) == ("1", "0") and not response.is_text
    if spec.binary and not (plain and np.isin(np.nan_to_num(response.values), (0, 1)).all()):
        column, name = f"rows[{python_text(name)}]", "event"
        while name in data:
            name += "_"
        if isinstance(spec.fitter, Cox):
            test = f"~{column}.isin([{', '.join(other.split())}])"
        else:
            test = f"({column} == {python_text(modelled) if response.is_text else modelled})"
        lines = [f"rows = rows.assign({name}=1 * {test})"]
    columns = ", ".join(map(formula_name, [*(time.label for time in spec.formula.times), name]))
    return f"Surv({columns})" if spec.formula.survival else columns, lines
