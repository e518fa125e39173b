"""The specification of an outcome model, whether it came from a formula or from a statement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipwsurv.data.checks import group_codes
from ipwsurv.data.panel import Panel
from ipwsurv.data.sampling import SamplingDesign
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design
from ipwsurv.models.dialects import Dialect
from ipwsurv.models.fit import Fit
from ipwsurv.models.specification import ModelRows, Specification
from ipwsurv.report.listings.summary import Layout
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.row_weights import TrialRows
from ipwsurv.weights.row_weights import RowWeights


class Counts(NamedTuple):
    """Of the fitted rows. `recurrent` counts the events that are followed by more rows."""

    rows: int
    subjects: int
    events: int
    recurrent: int


@dataclass(frozen=True)
class Procedure:
    """The SAS procedure or Stata command that asked for a fit, as in `Wording`."""

    name: str
    layout: Layout
    read: int
    outcomes: tuple[str, str]
    exposure: bool
    freq: str | None = None
    split: bool = False  # Whether a row of events/trials was fitted as two.


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeSpec(Specification):
    """A specification with the origin of its weights.

    Attributes:
        form: "pooled", "cox" or "glm".
        cluster: The column that groups persons into independent units, if one does.
        last_rows: Whether only each subject's last row is fitted.
        notes: What was left out, and other remarks.
        warnings: Those about the rows, the weights and the analysis.
        exchangeable: Whether the rows of a cluster have a working correlation.
        scale: "pearson" or "deviance", if that statistic estimates a dispersion.
    """

    fitter: Glm | Cox
    weights: RowWeights
    form: str
    cluster: str | None
    last_rows: bool
    counts: Counts
    notes: tuple[str, ...]
    procedure: Procedure | None
    warnings: tuple[str, ...] = ()
    exchangeable: bool = False
    scale: str | None = None

    @property
    def binary(self) -> bool:
        """Whether the outcome is an event."""
        return isinstance(self.fitter, Cox) or self.fitter.family == "binomial"

    @property
    def has_periods(self) -> bool:
        """Whether the form is one in which a subject has several rows."""
        return self.form == "pooled" or self.formula.start is not None

    @property
    def columns(self) -> list[str]:
        """The columns that the right of the formula uses, in alphabetical order."""
        return sorted({name for name, _ in self.formula.uses()})

    @property
    def treatments(self) -> list[str]:
        """For the checks: the weights' treatments, or else the columns of the first term."""
        first = [name for factor in self.formula.factors[:1] for name in factor.columns]
        return [name for name in self.weights.treatments or first if name in self.cohort.names]

    @property
    def trial(self) -> Emulation | None:
        """The emulated trial whose rows these are, if they are a trial's."""
        return self.weights.emulation if isinstance(self.weights, TrialRows) else None

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the fit passes on to its curves: its warnings, and a trial's notes."""
        return (*(self.trial.notes if self.trial else ()), *self.warnings)

    def check_single_rows(self, feature: str) -> None:
        """Raise if a row stands for several, since `feature` would count it once.

        Nor does any such feature allow for a working correlation or a dispersion.
        """
        if self.exchangeable or self.scale:
            what = "an exchangeable correlation" if self.exchangeable else "an estimated scale"
            raise IpwsurvError(
                f'{feature} is not supported with {what}. Refit with subject= and type="ind".'
            )
        if self.procedure is not None and self.procedure.split:
            raise IpwsurvError(
                f"{feature} is not supported with events/trials. Give each trial a row, and refit."
            )
        if self.repeats is not None:
            raise IpwsurvError(
                f"{feature} is not supported with frequency weights. Repeat each row as often as "
                "its weight says, and refit."
            )

    def flags(self) -> Parts[Array]:
        """Whether each row of the panel is fitted."""
        return self.rows.view(_flags)

    def event_flags(self) -> Parts[Array]:
        """Whether each row of the panel is fitted, and has the outcome 1."""
        return self.cohort.panels.view(_event_flags, self.rows)

    def places(self) -> Parts[Array]:
        """The fitted rows' positions among the rows of the weights."""
        if (place := self.weights.place) is None:
            return self.rows.view(ModelRows.positions)
        return self.rows.view(ModelRows.of, place)


OutcomeFit = Fit[OutcomeSpec]


def outcome_spec(
    weights: RowWeights,
    flags: Parts[Array],
    y: Parts[Array],
    design: Design,
    fitter: Glm | Cox,
    *,
    form: str,
    vcov: str,
    dialect: Dialect,
    cluster: str | None,
    notes: Sequence[str],
    by_row: bool = False,
    last_rows: bool = False,
    procedure: Procedure | None = None,
) -> OutcomeSpec:
    """The model of the outcome `y` on the flagged rows. Both are by row of the weights' cohort.

    The variance is clustered on `cluster`, or else on the person, unless it is `by_row`.
    """
    cohort, persons = weights.cohort, weights.persons()
    binary = isinstance(fitter, Cox) or fitter.family == "binomial"
    rows = cohort.panels.map(_model_rows, flags, y, binary, persons, cluster, by_row)
    counts = Counts(*cohort.panels.total(_counts, rows, persons).tolist())
    anonymous = cluster is None and cohort.id is None and counts.subjects == counts.rows
    return OutcomeSpec(
        name=f"the model for {design.formula.response.label}",
        cohort=cohort,
        rows=rows,
        design=design,
        fitter=fitter,
        weight=weights.ipw,
        sampling=weights.sampling,
        dialect=dialect,
        vcov=vcov,
        by_row=by_row or anonymous,
        subcohort=_subcohort(weights, rows, design) if isinstance(fitter, Cox) else None,
        weights=weights,
        form=form,
        cluster=cluster,
        last_rows=last_rows,
        counts=counts,
        notes=tuple(notes),
        procedure=procedure,
    )


def _model_rows(
    panel: Panel,
    flags: Array,
    y: Array,
    binary: bool,
    persons: Array,
    cluster: str | None,
    by_row: bool,
) -> ModelRows:
    codes = persons if cluster is None else group_codes(panel, cluster, "cluster", flags)
    codes = np.arange(panel.length) if by_row else codes
    response = y[flags].astype(np.int8 if binary else float)
    return ModelRows(flags, response, codes[flags].astype(np.int32))


def _counts(panel: Panel, rows: ModelRows, persons: Array) -> Array:
    events = rows.positions()[rows.y == 1]
    recurrent = len(events) - np.count_nonzero(panel.flag(events)[panel.last])
    subjects = np.count_nonzero(np.bincount(rows.of(persons)))
    return np.array([len(rows.y), subjects, len(events), recurrent])


def _subcohort(
    weights: RowWeights, rows: Parts[ModelRows], design: Design
) -> tuple[SamplingDesign, Array] | None:
    """The case-cohort design, if its method and not its sampling weights forms the risk sets."""
    sample = weights.origin.sample
    if sample is None or sample.method == "inverse-sampling":
        return None
    fitted = rows.only()
    person = fitted.of(weights.from_origin(Parts([weights.origin.panels.only().subject])).only())
    outside = fitted.positions()[(fitted.y == 1) & ~sample.case[person]]
    if found := weights.cohort.panels.only().found(outside):
        raise IpwsurvError(
            f"{design.formula.response.label} is 1 on {found} of subjects who are not the "
            "design's cases, so not all such events were sampled. Declare the design with this "
            'event, or use method="inverse-sampling".'
        )
    return sample, person


def _flags(rows: ModelRows) -> Array:
    return rows.flags


def _event_flags(panel: Panel, rows: ModelRows) -> Array:
    return panel.flag(rows.positions()[rows.y == 1])
