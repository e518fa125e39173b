"""What a fitted model leaves behind: its listing, `e()`, `r(table)`, and what `predict` needs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import CONSTANT, Label
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.msm.result import MsmFit, degrees_of_freedom, specification_of
from ipwsurv.stata import printed
from ipwsurv.stata.runner.coefficients import CoefficientEstimation, CoefficientVector, stata_name
from ipwsurv.stata.runner.command import CommandLine
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Results, Scalar, StataMatrix
from ipwsurv.stata.runner.translation import python_call
from ipwsurv.stata.runner.workspace import Workspace

Predictor: TypeAlias = Callable[[Workspace], Array]
"""An option of `predict` that one command adds: it gives a value for every row of the data."""


class LazyResults(Mapping[str, Scalar | StataMatrix]):
    """`e()`. The statistics, which may need a second fit, are computed when one is asked for."""

    def __init__(self, known: Mapping[str, Scalar | StataMatrix], fit: MsmFit) -> None:
        self.known, self.fit = known, fit

    @cached_property
    def every(self) -> dict[str, Scalar | StataMatrix]:
        """All of `e()`, the statistics included."""
        return {**printed.statistics(self.fit), **self.known}

    def __getitem__(self, key: str) -> Scalar | StataMatrix:
        return self.known[key] if key in self.known or key == "df_r" else self.every[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.every)

    def __len__(self) -> int:
        return len(self.every)


@dataclass(frozen=True, eq=False)
class FittedModel(CoefficientEstimation):
    """A model with a linear predictor. Its `labels` are in the order of `vector`.

    Attributes:
        predictors: More options of `predict`, named as in `Command`, such as "BASESurv".
        refit: Gives the same fit listed as ratios or as coefficients, for a replay.
    """

    fit: MsmFit
    labels: tuple[Label, ...]
    predictors: Mapping[str, Predictor] = field(default_factory=dict)
    refit: Callable[[bool], MsmFit] | None = None

    @property
    def spec(self) -> OutcomeSpec:
        """What was fitted."""
        return specification_of(self.fit)

    def linear(self, data: Dataset, *, offset: bool = True) -> Array:
        """x'b on every row of the data as they now are; missing where a covariate is."""
        if infinite := [*np.array(self.vector.names)[np.isnan(self.vector.values)]]:
            raise IpwsurvError(
                f"Nothing is predicted here, since {first_few(infinite)} has no finite estimate. "
                "Merge sparse levels or drop the term."
            )
        total, design = np.zeros(data.length), self.spec.design
        for label, value in zip(self.labels, self.vector.values, strict=True):
            total += value * column_of(label, data)
        for j, held in getattr(design, "held", {}).items():
            total[column_of(design.labels[j], data) != held] = np.nan
        for term in self.spec.formula.offsets if offset else ():
            values = data.numbers(next(iter(term.columns)))
            if self.spec.procedure is not None and self.spec.procedure.exposure:
                values = np.log(np.where(values > 0, values, np.nan))
            total += values
        return np.where(np.isfinite(total), total, np.nan)


def record_fit(
    workspace: Workspace,
    fit: MsmFit,
    command: str,
    rows: Array,
    *,
    alpha: float = 0.05,
    ratio: bool = False,
    line: CommandLine | None = None,
    weight: tuple[str, str] | None = None,
    results: Mapping[str, Scalar | StataMatrix] | None = None,
    predictors: Mapping[str, Predictor] | None = None,
    refit: Callable[[bool], MsmFit] | None = None,
    renamed: Mapping[str, str] | None = None,
) -> FittedModel:
    """Print a fit, and make it the last model.

    Args:
        workspace: The session.
        fit: From a Python function, on a frame whose columns have the variables' names.
        command: Such as "logit" or "stcox".
        rows: The position in the data of each row of that frame.
        alpha: Intervals have the level 1 - alpha.
        ratio: Whether the listing, and so `r(table)`, shows exp(b).
        line: The command, whose `if`, `in` and weight the Python call needs.
        weight: The kind and the expression of a weight that is not on the line, as `stset`'s.
        results: More of `e()`, or other values for it.
        predictors: As in `FittedModel`.
        refit: As in `FittedModel`.
        renamed: Stata's names, such as "tvc:x", for those in `fit.params` that differ. The others
            are then in the equation "main".
    """
    data, spec = workspace.data, specification_of(fit)
    weight = weight or (line.weight if line else None)
    sample = np.zeros(data.length)
    sample[rows[fit.sample.to_numpy()]] = 1
    labels = tuple(sorted(spec.design.labels, key=lambda label: label == CONSTANT))
    cox = isinstance(spec.fitter, Cox)
    equation = "" if cox or command == "regress" else f"{spec.formula.response.label}:"
    vector = _vector(fit, labels, "main:" if renamed else equation, renamed or {})
    known: dict[str, Scalar | StataMatrix] = {
        "cmd": "cox" if cox else command,
        "depvar": "_t" if cox else spec.formula.response.label,
        "wtype": f"{weight[0]}eight" if weight else "",
        "wexp": f"= {weight[1].strip()}" if weight else "",
        **vector.matrices(),
        **({} if vector.df is None else {"df_r": float(vector.df)}),
        **(results or {}),
    }
    stored = Results(command, LazyResults(known, fit))
    model = FittedModel(stored, vector, (*data.columns,), fit, labels, predictors or {}, refit)
    # The condition may refer to the results that this fit replaces.
    call = python_call(workspace, spec, line, weight, sample == 1) if workspace.python else None
    workspace.fits.append(fit)
    workspace.set_estimation(model)
    data.hidden["e(sample)"] = sample
    workspace.iterated |= spec.fitter != Glm("gaussian", "identity")
    show_fit(workspace, model, fit, alpha, ratio)
    if call is not None:
        workspace.log.remark(f"{call}\n")
    return model


def show_fit(
    workspace: Workspace, model: FittedModel, fit: MsmFit, alpha: float, ratio: bool
) -> None:
    """Print the listing of `fit`, and set `r(table)`."""
    table = model.vector.table(alpha, ratio)
    workspace.r = Results(model.results.source, {"table": table, "level": 100 - 100 * alpha})
    if not workspace.quiet:
        listing, footer = printed.parts(fit, alpha)
        workspace.say(f"\n{listing}")
        workspace.remark(footer)


def read_alpha(line: CommandLine) -> float:
    """From the option `level()`."""
    text = line.options.get("level", "95")
    try:
        level = float(text)
    except ValueError:
        level = np.nan
    if not 10 <= level <= 99.99:
        raise StataError("level() must be between 10 and 99.99 inclusive")
    return round(1 - level / 100, 10)


def column_of(label: Label, data: Dataset) -> Array:
    """A column of the design, on every row."""
    column = np.ones(data.length)
    for name, level in () if label == CONSTANT else label.parts:
        values = data.numbers(name)
        column *= values if level is None else (values == float(level)) + 0 * values
    return column


def _vector(
    fit: MsmFit, labels: tuple[Label, ...], equation: str, renamed: Mapping[str, str]
) -> CoefficientVector:
    """Base levels and omitted terms have coefficients and variances of 0."""
    params, classes = fit.params, specification_of(fit).design.classes
    bases = [(name, own.reference) for name, own in classes.items()]
    fitted = [not label.base and label.name in params.index for label in labels]
    places = np.flatnonzero(fitted)
    order = params.index.get_indexer([labels[j].name for j in places])
    values, covariance = np.zeros(len(labels)), np.zeros((len(labels), len(labels)))
    values[places] = params.to_numpy()[order]
    covariance[np.ix_(places, places)] = fit.cov_params().to_numpy()[np.ix_(order, order)]
    names = tuple(
        renamed.get(label.name) or equation + stata_name(label, bases, not used)
        for label, used in zip(labels, fitted, strict=True)
    )
    return CoefficientVector(names, values, covariance, degrees_of_freedom(fit))
