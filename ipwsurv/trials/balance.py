"""Balance in a trial: whether those who keep to a strategy stand for all who faced the choice.

Arms may rightly differ in whatever treatment affects, so they are not compared with each other. In
each arm and period, the followers under their weights are compared with the followers and the
deviators together, under their weights of the period before. Right weights make the two alike.
The difference is divided by the share who deviate, so that without weights it is the usual one
between followers and deviators.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import Design, learn_design
from ipwsurv.trials.clones import first_rows
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.product import log_factors, log_ratio
from ipwsurv.trials.strategies import treatment_column
from ipwsurv.weights.balance import (
    STAGES,
    Balance,
    covariate_columns,
    covariate_formula,
    covariate_names,
)
from ipwsurv.weights.moments import Moments
from ipwsurv.weights.specification import WeightSpec


@dataclass(frozen=True)
class Forks:
    """The choices that the clones of one partition faced.

    Each is on the cohort's row `used[place]`. Its weights are `entering` just before the choice and
    `leaving` just after, which is 0 for one who deviates.
    """

    used: Array
    place: Array
    arm: Array
    period: Array
    entering: Array
    leaving: Array


def trial_balance(
    emulation: Emulation, covariates: str | Sequence[str] | None, treatment: str | None
) -> Balance:
    """Standardised differences by covariate, arm and period."""
    cohort, strategies = emulation.cohort_rows.origin, emulation.protocol.strategies
    name = treatment_column(list(emulation.protocol.treatments), treatment)
    panels = cohort.panels.map(_origin, emulation)
    if (spec := panels.collect(_spec, emulation, name)[0]) is None:
        raise IpwsurvError(f"balance() checks the weights for {name}, and the trial has none.")
    forks = panels.map(_forks, emulation, name)
    formula = covariate_formula(spec, cohort, covariates)
    design = learn_design(formula, panels, forks.map(lambda own: own.used))
    names = covariate_names(design, cohort.codebook)
    width = max(forks.collect(lambda own: own.period.max(initial=0))) + 1
    tallies, spreads = zip(*panels.collect(_tally, forks, emulation, design, width), strict=True)
    sums, sd = np.sum(tallies, axis=0), sum(spreads[1:], spreads[0]).sd
    with np.errstate(all="ignore"):
        means, share = sums[1:] / sums[0], sums[0, 1] / sums[0, 0]
        information = sums[0, 0] * share * (1 - share)
        differences = np.stack([means[:, 1] - means[:, 0], means[:, 3] - means[:, 2]], -1)
        differences /= 1 - share[..., None]
    by_time, overall, shown = {}, {}, {}
    for label, stages, spread in zip(names, differences, np.where(sd > 0, sd, np.nan), strict=True):
        for code, strategy in enumerate(strategies):
            if len(at := np.flatnonzero(information[code] > 0)):
                key = f"{label} [{strategy}]"
                shown[key] = f"{names[label]} [{strategy}]"
                by_time[key] = pd.DataFrame(stages[code, at] / spread, at, STAGES)
                overall[key] = np.average(by_time[key], 0, information[code, at])
    if not overall:
        raise IpwsurvError("In no period did some follow a strategy and others deviate from it.")
    note = (
        "Standardised differences in each arm and period, between those who keep to the strategy "
        "and those who deviate, for whom the weights make them stand. .table has each period."
    )
    totals = pd.DataFrame.from_dict(overall, orient="index", columns=STAGES)
    table = pd.concat(by_time, names=["covariate", "period"])
    return Balance(table, totals.rename_axis("covariate"), note, shown)


def _origin(_panel: Panel, emulation: Emulation) -> Panel:
    return emulation.origin


def _spec(_panel: Panel, emulation: Emulation, name: str) -> WeightSpec | None:
    own = emulation.treatments.get(name)
    return own.processes[0].unstabilized().spec if own and own.processes else None


def _forks(_panel: Panel, emulation: Emulation, name: str) -> Forks:
    """The followers who faced a choice come first, and then the deviators."""
    own, expansion, panel = emulation.treatments[name], emulation.expansion, emulation.panel
    followers = np.flatnonzero(expansion.bound[name] & own.modelled[panel.link])
    arms, trials = np.nonzero(expansion.deviates)
    periods = expansion.sizes[arms, trials]
    lasts = first_rows(expansion.sizes)[arms, trials] + periods - 1
    rows = np.append(panel.link[followers], expansion.starts[trials] + periods)
    arm = np.append(expansion.arm[followers], arms)
    period = np.append(panel.position[followers], periods)
    entering, leaving = _weights(emulation, followers, np.where(periods > 0, lasts, -1))
    kept = own.modelled[rows]
    used, place = np.unique(rows[kept], return_inverse=True)
    return Forks(used, place, *(values[kept] for values in (arm, period, entering, leaving)))


def _tally(
    panel: Panel, forks: Forks, emulation: Emulation, design: Design, width: int
) -> tuple[Array, Moments]:
    """Sums of 1 and of each covariate, by weighting, arm and period; and the covariates' spread.

    The weightings are of all and of the followers, first without the weights and then with them.
    """
    x = np.array(covariate_columns(design, panel, forks.used), dtype=float)
    sampling, arms = emulation.sampling[forks.used], len(emulation.protocol.strategies)
    cell, counts = forks.arm.astype(np.intp) * width + forks.period, sampling[forks.place]
    weights = [counts * w for w in (1.0, forks.leaving > 0, forks.entering, forks.leaving)]
    columns = (column[forks.place] for column in (np.ones(len(sampling)), *x))
    sums = [[np.bincount(cell, w * column, arms * width) for w in weights] for column in columns]
    return np.reshape(sums, (-1, len(weights), arms, width)), Moments.of(x, sampling)


def _weights(emulation: Emulation, followers: Array, lasts: Array) -> tuple[Array, Array]:
    """The weights just before and just after the choice, of the followers and the deviators.

    `lasts` holds each deviator's row of the period before, or -1. The period's own numerator and
    loss are no part of the choice.
    """
    product, link, values = emulation.product, emulation.panel.link, emulation.values
    onward, others = values.copy(), np.zeros(len(values))
    for process in product.processes:
        if process.spec.lost == "after":
            onward *= np.exp(log_ratio(process)[link])
        elif process.spec.censoring:
            others += product.factors(process, log_ratio(process))
        else:
            others += product.factors(process, log_factors(process, "numerator"))
    entering = np.append(product.panel.previous(onward, 1)[followers], np.append(onward, 1)[lasts])
    return entering, np.append((values / np.exp(others))[followers], np.zeros(len(lasts)))
