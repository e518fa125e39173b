"""The case-cohort design (Prentice 1986; Cole et al. 2012): who is sampled, and for how many."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.checks import check_constant, check_present, group_codes
from ipwsurv.data.codebook import Codebook
from ipwsurv.data.frames import AnySeries, Frame
from ipwsurv.data.panel import Panel
from ipwsurv.data.snapshot import snapshot
from ipwsurv.data.values import as_binary, as_numbers
from ipwsurv.errors import (
    IpwsurvError,
    check_choice,
    count,
    first_few,
    keeping_warnings,
    kept_warnings,
    warn,
)
from ipwsurv.fitters.cox import CoxRows
from ipwsurv.fitters.matrix import Array

METHODS = {
    "prentice": "Prentice",
    "self-prentice": "Self-Prentice",
    "barlow": "Barlow",
    "inverse-sampling": "inverse sampling weights",
}

Fraction: TypeAlias = float | str | AnySeries | Mapping[Hashable, float]


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """The sampled subjects, in order of id: subcohort members, cases, and sampling strata.

    `fractions` has one value for each stratum.
    """

    method: str
    member: Array
    case: Array
    stratum: Array
    fractions: Array

    def weights(self, fractions: Array | None = None) -> Array:
        """Each subject's sampling weight: 1 for a case, and 1/fraction for another member."""
        fractions = self.fractions if fractions is None else fractions
        return np.where(self.case, 1.0, 1 / fractions[self.stratum])

    def risk_sets(self, rows: CoxRows, subject: Array, fractions: Array | None = None) -> CoxRows:
        """The rows with what they count in the risk sets that they survive, and at their events.

        Under stratified sampling, Prentice's risk sets take the strata in their proportions in
        the cohort (Borgan et al. 2000); with one fraction they are unweighted.
        """
        fractions = self.fractions if fractions is None else fractions
        inverse = 1 / fractions[self.stratum]
        relative = inverse * fractions.max()
        by_subject = {
            "prentice": (self.member * relative, relative),
            "self-prentice": (self.member * relative, self.member * relative),
            "barlow": (self.member * inverse, np.ones(len(inverse))),
        }[self.method]
        surviving, failing = (values[subject] for values in by_subject)
        # Where no member is at risk, a case has only itself to be compared with, and adds nothing.
        events = rows.events
        size = rows.spans.at_times(surviving) + rows.at_events(failing[events])
        failing[events[size[rows.end[events]] == 0]] = 1.0
        return replace(rows, surviving=surviving, failing=failing)

    def members(self, multiplicity: Array | float = 1.0) -> Array:
        """The size of the subcohort in each stratum."""
        return np.bincount(self.stratum, self.member * multiplicity, len(self.fractions))

    def unsampled(self) -> Array:
        """The number of cohort members in each stratum who are not in the sample."""
        sampled = np.bincount(self.stratum, minlength=len(self.fractions))
        return np.maximum(np.rint(self.members() / self.fractions) - sampled, 0).astype(int)

    def same(self, other: "SamplingDesign") -> bool:
        """Whether the two describe one design."""
        mine, theirs = ((s.member, s.case, s.fractions[s.stratum]) for s in (self, other))
        return self.method == other.method and all(map(np.array_equal, mine, theirs))

    def __str__(self) -> str:
        fractions = first_few((f"{f:.4g}" for f in self.fractions), 6)
        return (
            f"subcohort of {self.member.sum():,} (fraction {fractions}) and "
            f"{count((self.case & ~self.member).sum(), 'case')} outside it"
        )


@dataclass(frozen=True, eq=False, repr=False)
class CaseCohort:
    """A case-cohort design, from `case_cohort`. Pass it wherever `data` goes.

    `notes` holds its warnings.
    """

    id: str | None
    event: str
    _frame: pd.DataFrame
    _rows: Array
    _sample: SamplingDesign
    _codebook: Codebook
    notes: tuple[str, ...]

    @property
    def method(self) -> str:
        """How a Cox model forms its risk sets."""
        return self._sample.method

    @property
    def sampling_weights(self) -> pd.Series:
        """1 on the rows of cases, 1/fraction on those of other members, and NaN on the rest."""
        panel = Panel.of(self._frame, self.id, None, self._rows)
        return panel.restore(panel.spread(self._sample.weights()), "sampling_weight")

    def __repr__(self) -> str:
        sample = self._sample
        return (
            f"Case-cohort design ({METHODS[self.method]}): {sample}.\n"
            f"{count(len(sample.case), 'subject')} sampled, with {count(len(self._rows), 'row')} "
            f"and {count(sample.case.sum(), 'case')} of {self.event}."
        )


@keeping_warnings()
def case_cohort(
    data: Frame,
    id: str | None,
    event: str,
    subcohort: str | AnySeries,
    fraction: Fraction | None = None,
    method: str = "prentice",
    *,
    strata: str | AnySeries | None = None,
) -> CaseCohort:
    """Declare a case-cohort design: a random subcohort, plus every case.

    Args:
        data: The whole cohort, in which covariates may be missing outside the sample, or the
            sample alone.
        id: The column of subjects.
        event: The 0/1 column that makes a subject a case if it is ever 1.
        subcohort: The 0/1 column or Series that marks the subcohort.
        fraction: The share of the cohort that was drawn: a number, a column or Series, or a
            mapping from the levels of `strata`. Left out, it is counted from the whole cohort.
        method: The risk sets of a Cox model: `"prentice"`, `"self-prentice"`, `"barlow"` or
            `"inverse-sampling"`. Other models always use the inverse sampling weights.
        strata: The groups within which the subcohort was drawn.

    Returns:
        The design. Pass it wherever `data` goes.

    Examples:
        >>> from ipwsurv import case_cohort, datasets
        >>> d = datasets.haart_case_cohort(seed=1)
        >>> design = case_cohort(d, id="id", event="D", subcohort="sub", fraction=0.2)
        >>> sorted(design.sampling_weights.dropna().unique().tolist())
        [1.0, 5.0]
    """
    method = str(method).lower().replace("_", "-")
    check_choice("method", method, METHODS)
    panel = Panel.of(snapshot(data), id, None)
    name = subcohort if isinstance(subcohort, str) else "subcohort"
    flag = as_binary(panel.per_row(subcohort, "subcohort"), name)
    check_present(panel, flag, f"The subcohort flag {name}")
    check_constant(panel, flag, f"The subcohort flag {name}")
    member = flag[panel.first] == 1
    case = panel.ever(as_binary(panel.column(event), event) == 1)
    sampled = member | case
    if not case.any():
        raise IpwsurvError(f"There are no cases: {event} is never 1. Check its coding.")
    stratum, fractions = _fractions(panel, fraction, strata)
    members, sizes = np.bincount(stratum, member), np.bincount(stratum)
    if not members.all():
        empty = panel.found(panel.first[members[stratum] == 0]).describe("subject")
        raise IpwsurvError(
            f"The subcohort has no member in the sampling stratum of {empty}. Check {name}, or "
            "merge the strata."
        )
    whole = not _sample_alone(member, case)
    if fractions is None:
        if not whole and not member.all():
            raise IpwsurvError(
                "The data hold only cases and subcohort members, or nearly so. The sampling "
                "fraction cannot be counted. Pass fraction=, the subcohort's size over the "
                "cohort's."
            )
        fractions = members / sizes
    elif whole:
        spread = np.sqrt(sizes * fractions * (1 - fractions))
        if (np.abs(members - sizes * fractions) > 5 * spread + 1).any():
            warn(
                f"The subcohort is {first_few(f'{f:.3g}' for f in members / sizes)} of the "
                "subjects in the data, which is far from the given fraction. Check fraction=.",
                "sampling-fraction",
            )
    if found := panel.found(panel.first[~member & (fractions[stratum] == 1)]):
        raise IpwsurvError(
            f"A fraction of 1 puts everyone in the subcohort, but {name} is 0 for "
            f"{found.describe('subject')}. Pass the share of the cohort that was drawn."
        )
    rows = np.flatnonzero(panel.spread(sampled))
    sample = SamplingDesign(method, member[sampled], case[sampled], stratum[sampled], fractions)
    return CaseCohort(
        id, event, panel.frame, panel.in_frame[rows], sample, Codebook.of(data), kept_warnings()
    )


def _sample_alone(member: Array, case: Array) -> bool:
    """Whether the data look like the sample without the rest of its cohort.

    Then those outside the subcohort are all cases; or most are, and far more than within it.
    """
    outside, inside = case[~member], case[member]
    if outside.all():
        return True
    error = np.sqrt(case.var() * (1 / len(outside) + 1 / len(inside)))
    return bool(outside.mean() > max(0.5, inside.mean() + 5 * error))


def draw_subcohort(
    data: Frame,
    id: str | None,
    fraction: Fraction,
    *,
    strata: str | AnySeries | None = None,
    seed: int | None = None,
) -> pd.Series:
    """Draw a simple random sample of subjects, within `strata` if given.

    Args:
        data: The whole cohort.
        id: The column of subjects.
        fraction: The share to draw: a number, a column or Series, or a mapping from the levels of
            `strata`.
        strata: The groups within which to draw.
        seed: Gives the same subjects in any order of the rows.

    Returns:
        1 on the rows of the subjects who were drawn, and 0 on the others.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import draw_subcohort
        >>> int(draw_subcohort(pd.DataFrame({"id": range(50)}), "id", 0.2, seed=1).sum())
        10
    """
    panel = Panel.of(snapshot(data), id, None)
    stratum, fractions = _fractions(panel, fraction, strata)
    if fractions is None:
        raise IpwsurvError("Pass fraction=, the share of the cohort to draw.")
    random = np.random.default_rng(seed)
    drawn = np.zeros(len(stratum))
    for code, share in enumerate(fractions):
        pool = np.flatnonzero(stratum == code)
        drawn[random.choice(pool, max(round(share * len(pool)), 1), replace=False)] = 1
    return panel.restore(panel.spread(drawn), "subcohort").astype(np.int8)


def _fractions(
    panel: Panel, fraction: Fraction | None, strata: str | AnySeries | None
) -> tuple[Array, Array | None]:
    """Each subject's stratum, and each stratum's fraction if one was given."""
    codes = np.zeros(panel.length, dtype=np.intp)
    if strata is not None:
        codes = group_codes(panel, strata, "strata")
        check_constant(panel, codes, "The sampling stratum")
    if fraction is None:
        return np.unique(codes[panel.first], return_inverse=True)[1], None
    if isinstance(fraction, Real):
        shares = np.full(panel.length, float(fraction))
    elif isinstance(fraction, Mapping):
        if strata is None:
            raise IpwsurvError("A fraction for each stratum needs strata=, their column.")
        levels = pd.Series(panel.per_row(strata, "strata", labels=True)).astype(object)
        shares = levels.map(dict(fraction)).to_numpy(dtype=float)
    else:
        shares = as_numbers(panel.per_row(fraction, "fraction"), "fraction").astype(float)
    check_present(panel, shares, "The sampling fraction")
    check_constant(panel, shares, "The sampling fraction")
    if found := panel.found((shares <= 0) | (shares > 1)):
        raise IpwsurvError(
            f"The sampling fraction must be above 0 and at most 1, but is not on {found}. "
            "Write 20% as fraction=0.2."
        )
    pairs = np.column_stack([codes, shares])[panel.first]
    distinct, stratum = np.unique(pairs, axis=0, return_inverse=True)
    return stratum.ravel(), distinct[:, 1]
