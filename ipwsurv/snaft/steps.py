"""One parameter: U as an exact step function, with its roots and the psi that are not rejected."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.equation import Equation, Scores
from ipwsurv.snaft.specification import SearchRange

ZERO = 1e-8
"""A U below this share of its scale is zero: the treatment model is fitted no more closely."""

SAME_PSI = 1e-11
"""Steps closer than this share of the search range are one step, parted by rounding."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The score `statistic` as a step function, which is constant between consecutive `edges`.

    `roots` has a row for each root: psi, its lower and upper end, and its statistic.
    """

    edges: Array
    statistic: Array
    roots: Array

    @property
    def estimate(self) -> Array:
        """The root with the smallest statistic; among equals, the one nearest to no effect."""
        best = np.lexsort((np.abs(self.roots[:, 0]), self.roots[:, 3].round(12)))[0]
        return self.roots[best, :1]

    def pieces(self, critical: float) -> list[Array]:
        """The intervals in which the statistic does not exceed `critical`."""
        begin, end = _runs(~(self.statistic > critical))
        return [np.column_stack([self.edges[begin], self.edges[end]])]


def solve_steps(equation: Equation, box: SearchRange) -> Steps:
    """Find every root in the search range, or raise."""
    edges, scores = step_function(equation, box)
    U, statistic = scores.U[:, 0], scores.statistic
    sign = np.where(np.abs(U) <= ZERO * equation.scale[0], 0, np.sign(U))
    at = np.flatnonzero(sign[1:] * sign[:-1] < 0) + 1
    jumps = np.column_stack([*[edges[at]] * 3, np.fmin(statistic[at - 1], statistic[at])])
    begin, end = _runs(sign == 0)
    empty = np.append(0, np.cumsum(~scores.informative))
    sound = (begin > 0) & (end < len(U)) & (empty[begin] == empty[end])
    low, high = edges[begin[sound]], edges[end[sound]]
    flats = np.column_stack([(low + high) / 2, low, high, np.zeros(len(low))])
    roots = np.vstack([jumps[np.isfinite(jumps[:, 3])], flats])
    if not len(roots):
        raise IpwsurvError(_no_root(box, sign, scores))
    return Steps(edges, statistic, roots[np.argsort(roots[:, 0])])


def step_function(equation: Equation, box: SearchRange) -> tuple[Array, Scores]:
    """Sweep psi upwards. Each trial starts to count at one psi, and stops at another."""
    low, high, trials = box.low[0], box.high[0], len(equation.subject)
    where = np.concatenate(equation.trials.limits)
    order = np.argsort(where, kind="stable")
    where, trial, sign = where[order], order % trials, np.where(order < trials, 1.0, -1.0)
    subject, change = equation.subject[trial], sign * equation.terms[trial, 0]
    multiplicity = equation.multiplicity[subject]

    same = SAME_PSI * (high - low)
    inside = where[(where > low + same) & (where < high - same)]
    edges = np.concatenate([[low], inside[np.diff(inside, prepend=-np.inf) > same], [high]])
    passed = np.searchsorted(where, edges[1:] - same / 2)

    def swept(changes: Array) -> Array:
        return np.insert(np.cumsum(changes, axis=0), 0, 0, axis=0)[passed]

    # A subject's changes add up to nothing, so one running sum restarts with each subject.
    grouped, own = np.argsort(subject, kind="stable"), np.empty(len(change))
    own[grouped] = np.cumsum(change[grouped])
    variance = swept(multiplicity * change * (2 * own - change))
    if (adjustment := equation.adjustment) is not None:
        shift = swept((sign * equation.modifier[trial, 0])[:, None] * adjustment.slope[trial])
        cross = swept(change[:, None] * adjustment.influence[subject])
        variance += ((2 * cross + shift) * shift).sum(axis=1)
    U, counted = swept(multiplicity * change), swept(multiplicity * sign)
    return edges, equation.scores(U[:, None], variance[:, None, None], counted)


def _runs(flags: Array) -> tuple[Array, Array]:
    """Where each run of true values begins, and the position after its end."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return changes[::2], changes[1::2]


def _no_root(box: SearchRange, sign: Array, scores: Scores) -> str:
    seen = {1: "positive", -1: "negative", 0: "zero up to an end of the range"}
    found = [word for value, word in seen.items() if (scores.informative & (sign == value)).any()]
    if not scores.informative.all():
        found.append("zero only because every event is artificially censored")
    return (
        f"The estimating function has no root for psi from {box}: it is {' or '.join(found)}. "
        "Widen search=. If that finds none, there are too few events among the treated or the "
        "untreated to estimate psi."
    )
