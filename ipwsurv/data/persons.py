"""Which person each row belongs to.

A person is what is sampled, clustered on and resampled. An episode is one run of rows with its
own history, and is what a `Panel` sorts by. The persons of an analysis are the subjects of its
*origin*, the panel on which the weights were estimated. A model may be fitted to other rows: a
subset, pieces of rows, or several episodes of one person. Its `link` gives each of those the
position of its row in the origin, and so its weight and its person.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ipwsurv.data.checks import group_codes
from ipwsurv.data.panel import Panel
from ipwsurv.data.sampling import SamplingDesign
from ipwsurv.data.values import is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.resampling import times_drawn
from ipwsurv.fitters.sized import Sized


def link_rows(
    panel: Panel, origin: Panel, columns: Collection[str], interval: Sequence[str] = ()
) -> Array:
    """For each row of `panel`, the position of its row in `origin`. Raise if it has none.

    Rows match by the origin's own keys: id and time; id alone if it has no time; and without an
    id, the index together with the values in `columns`. A piece of a row that was split matches
    that row, if `interval` names their start and stop and they agree in `columns`.
    """
    if origin.id is None:
        link = _by_index(panel, origin)
    else:
        person = _by_id(panel, origin)
        link = np.where(person < 0, -1, origin.first[person])
    if origin.time is not None:
        time = origin.time if origin.time in panel.names else panel.time
        if time is None:
            raise IpwsurvError(
                f"The data need the column {origin.time}, to be matched to the weights."
            )
        link, exact = _latest(panel, time, origin, origin.time, person)
        link = np.where(exact, link, -1)
        if not exact.all() and len(interval) == 2 and {*interval} <= {*origin.names}:
            others = {*columns} - {*interval, origin.time}
            link = np.where(exact, link, _holder(panel, origin, person, interval, others))
    if found := panel.found(link < 0):
        keys = " and ".join(key for key in (origin.id, origin.time) if key) or "a unique index"
        raise IpwsurvError(
            f"There is no weight for {found} of the data: the weights, which are matched by "
            f"{keys}, do not cover them. Estimate the weights on data that have those rows."
        )
    if origin.id is None and (found := panel.found(~agreeing(panel, origin, link, columns))):
        raise IpwsurvError(
            f"The weights have no id, so they are matched by index; but on {found} the data differ "
            "from those that gave the weights, as after a merge or reset_index(). Pass id= to "
            "ipw_weights."
        )
    return link


def same_rows(left: Panel, right: Panel) -> bool:
    """Whether two panels have the same subjects at the same times."""
    same_ids = left.labels.equals(right.labels) or left.labels.tolist() == right.labels.tolist()
    if not same_ids or not np.array_equal(left.sizes, right.sizes):
        return False
    if left.time is None or right.time is None:
        return left.time == right.time
    (ours, scale), (theirs, other) = left.times(left.time), right.times(right.time)
    return bool((np.abs(ours - theirs) <= (scale | other).slack(ours)).all())


def agreeing(panel: Panel, origin: Panel, link: Array | slice, columns: Iterable[str]) -> Array:
    """Whether each row has the same values as its match, in those columns that both have."""
    same = np.ones(panel.length, dtype=bool)
    for name in set(columns) & set(panel.names) & set(origin.names):
        timed = [name] if panel.is_time(name) or origin.is_time(name) else []
        ours, theirs = panel.with_times(timed).column(name), origin.with_times(timed).column(name)
        theirs = theirs[link]
        same &= (np.asarray(ours) == np.asarray(theirs)) | is_missing(ours) | is_missing(theirs)
    return same


def changed_columns(
    panel: Panel, origin: Panel, link: Array, columns: Iterable[str]
) -> tuple[str, ...]:
    """The `columns` in which some row differs from its match in the origin."""
    return tuple(n for n in sorted(columns) if not agreeing(panel, origin, link, [n]).all())


def person_codes(panel: Panel, origin: Panel, link: Array) -> Array:
    """Each row's person: the origin's subject, unless the panel has an id of its own."""
    return origin.subject[link] if panel.id in (None, origin.id) else panel.subject


@dataclass(frozen=True)
class Persons(Sized):
    """The independent units: persons, or clusters of them. `code` is by row of the origin."""

    code: Array
    sample: SamplingDesign | None

    @classmethod
    def of(
        cls,
        panel: Panel,
        origin: Panel,
        link: Array,
        cluster: str | None,
        sample: SamplingDesign | None,
        feature: str,
    ) -> "Persons":
        """The units that the column `cluster` of the panel, or else its id, makes of persons."""
        name = cluster or panel.id
        if name is None or name == origin.id:
            return cls(origin.subject, sample)
        code = _clusters(panel, origin, link, name)
        if found := origin.found(origin.varies(code)):
            raise IpwsurvError(
                f"{feature} needs each subject to lie within one cluster, but the cluster changes "
                f"on {found}. Use a cluster that is fixed at baseline."
            )
        if sample is None:
            return cls(code, None)
        if code.max() + 1 < len(origin.first):
            raise IpwsurvError(
                f"{feature} needs the subjects of a case-cohort design as its clusters, since they "
                "are what was sampled. Leave out cluster=."
            )
        return cls(origin.subject, sample)

    @property
    def count(self) -> int:
        """The number of units."""
        return int(self.code.max(initial=-1)) + 1

    def draw(self, random: np.random.Generator) -> tuple[Array, Array | None]:
        """A resample: how often each row counts, and its case-cohort sampling fractions.

        A case-cohort sample is resampled as the whole cohort, in which the unsampled members are
        placeholders, so that the numbers of cases and of members vary as they would.
        """
        sample = self.sample
        if sample is None:
            return times_drawn(random, self.count)[self.code], None
        strata = np.arange(len(sample.fractions))
        stratum = np.concatenate([sample.stratum, np.repeat(strata, sample.unsampled())])
        times = times_drawn(random, len(stratum))
        members = sample.members(times[: self.count])
        if not members.all():
            raise IpwsurvError("A sampling stratum has no subcohort member.")
        drawn = members / np.bincount(stratum, times)
        observed = sample.members() / np.bincount(stratum)
        return times[self.code], sample.fractions * drawn / observed

    def sampling_weights(self, fractions: Array | None) -> Array | None:
        """Each row's case-cohort sampling weight under these fractions."""
        return None if self.sample is None else self.sample.weights(fractions)[self.code]


def _by_index(panel: Panel, origin: Panel) -> Array:
    if panel.frame.index.equals(origin.frame.index):
        places = np.full(len(origin.frame), -1)
        places[origin.in_frame] = np.arange(origin.length)
        return panel.arrange(places)
    if not origin.labels.is_unique:
        return np.full(panel.length, -1)
    return origin.labels.get_indexer(panel.arrange(panel.frame.index))


def _by_id(panel: Panel, origin: Panel) -> Array:
    """The origin's own column of ids decides. Only if that is absent was it renamed."""
    if origin.id is None or origin.id == panel.id or origin.id not in panel.names:
        return panel.spread(origin.labels.get_indexer(panel.labels))
    return origin.labels.get_indexer(panel.arrange(np.asarray(panel.series(origin.id))))


def _latest(
    panel: Panel, time: str, origin: Panel, their_time: str, person: Array
) -> tuple[Array, Array]:
    """The person's last row that began by each row's time, or -1; and whether it began then."""
    (ours, scale), (theirs, other) = panel.times(time), origin.times(their_time)
    grid, rank = (scale | other).distinct(np.concatenate([theirs, ours]))
    keys = origin.subject * len(grid) + rank[: len(theirs)]
    wanted = person * len(grid) + rank[len(theirs) :]
    places = np.searchsorted(keys, wanted, side="right") - 1
    own = (places >= 0) & (origin.subject[places] == person)
    return np.where(own, places, -1), own & (keys[places] == wanted)


def _holder(
    panel: Panel, origin: Panel, person: Array, interval: Sequence[str], columns: Iterable[str]
) -> Array:
    """The row of the origin that holds each row's whole interval, or -1."""
    start, stop = interval
    holder = _latest(panel, start, origin, start, person)[0]
    (ours, scale), (theirs, other) = panel.times(stop), origin.times(stop)
    inside = ours <= (scale | other).reach(theirs[holder])
    return np.where(inside & agreeing(panel, origin, holder, columns), holder, -1)


def _clusters(panel: Panel, origin: Panel, link: Array, name: str) -> Array:
    """The panel's clusters on the origin's rows. A person whose cluster is unknown is alone."""
    shared = name in origin.names and name not in panel.added
    if shared and agreeing(panel, origin, link, [name]).all():
        code = group_codes(origin, name, "cluster", np.zeros(origin.length, dtype=bool))
    else:
        code = np.full(origin.length, -1)
        code[link] = ours = group_codes(panel, name, "cluster", np.zeros(panel.length, dtype=bool))
        if found := panel.found((code[link] != ours) & (ours >= 0)):
            raise IpwsurvError(f"{name} changes within a subject on {found}. Correct it.")
    known = origin.spread(np.maximum.reduceat(code, origin.first))
    code = np.where(
        code >= 0, code, np.where(known >= 0, known, code.max(initial=-1) + 1 + origin.subject)
    )
    return np.unique(code, return_inverse=True)[1]
