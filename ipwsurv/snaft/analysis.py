"""Everything that does not depend on psi, put together once."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.effect import Effect, check_identified, read_effect
from ipwsurv.snaft.equation import Adjustment, Equation
from ipwsurv.snaft.follow_up import FollowUp
from ipwsurv.snaft.nested_trials import NestedTrials, nested_trials, observed_events
from ipwsurv.snaft.nuisance import NuisanceModels, fit_nuisance
from ipwsurv.snaft.search import Surface, solve_surface
from ipwsurv.snaft.specification import SearchRange, SnaftSpec
from ipwsurv.snaft.steps import Steps, solve_steps
from ipwsurv.snaft.weibull import fit_weibull


@dataclass(frozen=True, eq=False)
class Analysis:
    """The checked rows, the fitted models and the estimating equation."""

    spec: SnaftSpec
    follow_up: FollowUp
    effect: Effect
    nuisance: NuisanceModels
    equation: Equation

    def trials(self, rows: Array) -> NestedTrials:
        """The trials that begin at these positions."""
        return nested_trials(self.spec, self.follow_up, self.effect, rows)

    def first_trials(self) -> NestedTrials:
        """Each subject's trial from its first row, for the hazard ratio."""
        if not self.effect.plain:
            raise IpwsurvError(
                "With a modifier, the effect of treatment is not one hazard ratio. Report the "
                "survival time ratios, or fit the model with the treatment alone."
            )
        first = self.follow_up.panel.first
        first = first[self.follow_up.kept[first]]
        if np.ptp(self.follow_up.start[first]) > self.follow_up.slack:
            raise IpwsurvError(
                "The Weibull shape, and so the hazard ratio, needs a common time origin, but "
                "subjects' first rows start at different times. Measure time from each subject's "
                "entry, or report the survival time ratio."
            )
        return self.trials(first)

    def weibull(self, psi: Array) -> tuple[float, float]:
        """The Weibull shape and scale of survival without treatment, if this is the true psi."""
        first = self.first_trials()
        return fit_weibull(first, psi, self.nuisance.fitted.weight[first.rows])


def prepare_analysis(spec: SnaftSpec, follow_up: FollowUp) -> Analysis:
    """Fit the treatment and censoring models, and set up the estimating equation."""
    effect = read_effect(spec, follow_up)
    nuisance = fit_nuisance(spec, follow_up)
    check_identified(effect, follow_up, nuisance.modelled)
    rows = np.flatnonzero(nuisance.modelled & observed_events(spec, follow_up))
    if not len(rows):
        raise IpwsurvError(
            "There are no events in any nested trial. Check eligible=, or lengthen horizon=."
        )
    subjects, subject = np.unique(follow_up.panel.subject[rows], return_inverse=True)
    adjustment = None
    if spec.vcov == "adjusted":
        adjustment = Adjustment.of(*nuisance.influence_and_slopes(rows), subjects)
    equation = Equation(
        nested_trials(spec, follow_up, effect, rows),
        subject,
        nuisance.fitted.weight[rows] * nuisance.fitted.residual[rows],
        effect.modifier[rows],
        np.ones(len(subjects)),
        int(nuisance.complete.sum()),
        adjustment,
    )
    return Analysis(spec, follow_up, effect, nuisance, equation)


def solve_equation(
    equation: Equation, box: SearchRange, hint: Array | None = None
) -> Steps | Surface:
    """Solve U = 0: exactly for one parameter, or by a search that also starts at `hint`."""
    if equation.multiplicity[equation.subject].sum() == equation.complete:
        raise IpwsurvError(
            "Nobody reaches the administrative end, so Delta is 1 on every row near psi = 0, and "
            "U is zero there whatever the effect. Pass max_follow_up=, a time that a good share "
            "of the subjects outlive."
        )
    return solve_steps(equation, box) if equation.width == 1 else solve_surface(equation, box, hint)
