"""From a statement's rows and design to the specification that every outcome model has."""

from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import read_time
from ipwsurv.models.dialects import DIALECTS
from ipwsurv.msm.fitting import fit_outcome
from ipwsurv.msm.outcome import OutcomeSpec, Procedure, outcome_spec
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings.summary import Layout
from ipwsurv.statements.collinear import without_rounded_copies
from ipwsurv.statements.design import StatementDesign
from ipwsurv.statements.model import ModelStatement
from ipwsurv.statements.sample import EstimationSample


@dataclass(frozen=True)
class Statement:
    """All that a statement has settled, but for its rows and design.

    Attributes:
        y: The outcome on every row of the data.
        robust: Whether the variance is a sandwich: on `cluster`, or without one on the row.
        subject: The column of subjects, if the statement names one.
        outcomes: The level of a binary outcome that is modelled, and the other one.
        early_stop: Whether the dialect's stopping rule applies.
        exposure: Whether the offset is the logarithm of Stata's `exposure()`.
        least_squares: Whether a linear model has the dialect's t intervals, as all but `glm` do.
        student: Whether it has t intervals and the unbiased variance, whatever the dialect.
        exchangeable: As in `OutcomeSpec`, and so is `scale`.
    """

    name: str
    layout: Layout
    fitter: Glm | Cox
    y: Array
    robust: bool = False
    cluster: str | None = None
    subject: str | None = None
    outcomes: tuple[str, str] = ("1", "0")
    early_stop: bool = False
    exposure: bool = False
    least_squares: bool = True
    student: bool = False
    exchangeable: bool = False
    scale: str | None = None


def read_times(model: ModelStatement, sample: EstimationSample) -> tuple[Array | None, Array]:
    """A Cox model's start, if it has one, and stop. Rows that lack one are left out."""
    sample.panel = sample.panel.with_times(model.formula.time_columns)
    sample.require(model.formula.times)
    *start, stop = (read_time(time, sample.panel)[0] for time in model.formula.times)
    return start[0] if start else None, stop


def fit_statement(
    statement: Statement, sample: EstimationSample, design: StatementDesign
) -> MsmFit:
    """Fit the rows that are in use."""
    formula, dialect = design.formula, DIALECTS[sample.language.dialect]
    if not statement.least_squares:
        dialect = replace(dialect, student=False, least_squares=False)
    if statement.student:
        dialect = replace(dialect, student=True, likelihood_scale=False)
    weights = sample.row_weights(formula, statement.subject)
    panel = weights.cohort.panels.only()
    flags = panel.arrange(sample.used)
    y = np.where(flags, panel.arrange(statement.y), 0)
    if formula.survival and not y.any():
        raise IpwsurvError(
            f"There are no events on the rows in use. Check {formula.response.label}."
        )
    if dialect.name == "stata":
        design = without_rounded_copies(design, sample)
    spec = outcome_spec(
        weights,
        Parts([flags]),
        Parts([y]),
        design,
        statement.fitter,
        form="glm" if design.held else _form(statement, panel, y),  # Dropped rows have no curve.
        vcov="robust" if statement.robust else "model",
        dialect=dialect if statement.early_stop else replace(dialect, gconv=None),
        cluster=statement.cluster or statement.subject,
        notes=sample.notes,
        by_row=statement.cluster is None,
        procedure=Procedure(
            statement.name, statement.layout, sample.read, statement.outcomes, statement.exposure
        ),
    )
    if sample.frequency:
        spec = replace(spec, frequency=True, repeats=spec.weight)
    elif sample.repeats is not None:
        spec = _repeated(spec, sample.repeats[0], panel.arrange(sample.repeats[1]))
    return fit_outcome(replace(spec, exchangeable=statement.exchangeable, scale=statement.scale))


def _repeated(spec: OutcomeSpec, name: str, counts: Array) -> OutcomeSpec:
    """With each row counted as often as the column `name` says."""
    if spec.fitter == Cox("efron") and (spec.rows.only().of(counts) > 1).any():
        raise IpwsurvError(
            f"Efron's ties are not supported with the frequencies {name}. Repeat each row that "
            "often, or use Breslow's."
        )
    assert spec.procedure is not None
    return replace(
        spec,
        weight=Parts([spec.weight.only() * counts]),
        repeats=Parts([counts]),
        procedure=replace(spec.procedure, freq=name),
        notes=(*spec.notes, f"Each row counts as often as {name} says."),
    )


def _form(statement: Statement, panel: Panel, y: Array) -> str:
    """A logistic model of an event that ends follow-up is pooled, if the weights bring a time."""
    if isinstance(statement.fitter, Cox):
        return "cox"
    of_event = (
        statement.fitter == Glm() and not statement.exchangeable and statement.outcomes[0] != "0"
    )
    final = np.count_nonzero(y) == np.count_nonzero(y[panel.last])
    return "pooled" if of_event and panel.time is not None and final else "glm"
