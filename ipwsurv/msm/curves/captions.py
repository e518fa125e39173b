"""What tables and figures call a set of curves. None of it names a row or column of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import level_name
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.report.axis_labels import elapsed_label, time_label
from ipwsurv.trials.strategies import Strategy, is_dynamic


@dataclass(frozen=True)
class Captions:
    """Plain text only. The mappings are by a curve's name, as text.

    Attributes:
        risk: What the curves show, such as "Standardised risk".
        outcome: The outcome's label, if it has one.
        time: The horizontal axis.
        at_risk: The heading of the numbers at risk.
        group: The variable whose values the `labels` are, if they are.
        labels: What is shown in place of a name.
        settings: The treatment, as "A=1", of each curve that has a constant one.
    """

    risk: str
    outcome: str = ""
    time: str = "Time"
    at_risk: str = "Number at risk"
    group: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)

    def label(self, name: object) -> str:
        """A curve's label, or else its name."""
        return self.labels.get(str(name), str(name))


KAPLAN_MEIER = "Kaplan-Meier risk"
INCIDENCE = "Standardised cumulative incidence"


def captions_of(
    spec: OutcomeSpec, line: Timeline, risk: str, plans: Mapping[str, Strategy]
) -> Captions:
    """The words for curves of the model's outcome under these strategies."""
    several = spec.trial is not None and spec.trial.protocol.trials == "every"
    heading = "Person-trials at risk" if several else "Number at risk"
    if spec.weights.origin.sample is not None:
        heading += " in the case-cohort sample"
    outcome = spec.cohort.codebook.variables.get(spec.formula.response.label, "")
    return Captions(risk, outcome, _time_axis(spec, line), heading, settings=settings_of(plans))


def settings_of(plans: Mapping[str, Strategy]) -> dict[str, str]:
    """The treatment, as "A=1", of each strategy that has a constant one."""
    return {
        str(name): ", ".join(f"{column}={level_name(plan[column])}" for column in sorted(plan))
        for name, plan in plans.items()
        if not any(callable(value) or is_dynamic(value) for value in plan.values())
    }


def model_time_label(spec: OutcomeSpec, unit: str) -> str:
    """The time of a Cox model."""
    formula, codebook = spec.formula, spec.cohort.codebook
    start, stop = (None if end is None else end.label for end in (formula.start, formula.stop))
    if spec.trial is not None and start == "followup":
        return _trial_time(spec)
    return time_label(codebook, [stop, start], unit)


def _time_axis(spec: OutcomeSpec, line: Timeline) -> str:
    codebook, unit = spec.cohort.codebook, line.scale.unit
    if not line.pooled:
        return model_time_label(spec, unit)
    if spec.trial is not None:
        return _trial_time(spec)
    return period_label(codebook, line.name, unit, line.times[0])


def period_label(codebook: Codebook, name: str, unit: str, first: float) -> str:
    """The axis of periods that begin at the time `first`."""
    if first == 0 and unit == "number" and name in codebook.variables:
        return codebook.variable(name)
    return elapsed_label(codebook, name, unit, "follow-up")


def _trial_time(spec: OutcomeSpec) -> str:
    time = str(spec.weights.origin.time)
    unit = spec.weights.origin.panels.collect(_unit, time)[0]
    return elapsed_label(spec.cohort.codebook, time, unit, "the trial")


def _unit(panel: Panel, time: str) -> str:
    return panel.times(time)[1].unit
