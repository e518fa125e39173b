"""How far the trials go, in all partitions together."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.data.time import TimeScale
from ipwsurv.fitters.matrix import Array
from ipwsurv.trials.clones import Clones


@dataclass(frozen=True, eq=False)
class Extent:
    """The sizes and times of an emulation. Partitions add up.

    Attributes:
        persons: Those of the cohort, which has `cohort_rows`; the `eligible` ones begin a trial.
        most_rows: The most rows that a person has in the cohort.
        rows: Those of the trial, in its `clones`.
        periods: By arm, the most rows that a clone has.
        reach: The most rows that a person-trial would have if it never deviated.
        longest: The latest follow-up at which a row begins.
        start_times: The distinct times at which trials begin, on the cohort's `scale`.
        last_time: The latest time at which a row of the cohort begins.
        step: The shortest time between two rows of a person, or infinity.
        later: Whether any trial begins after its person's first row.
    """

    persons: int
    cohort_rows: int
    most_rows: int
    eligible: int
    person_trials: int
    clones: int
    rows: int
    periods: Array
    reach: int
    longest: float
    scale: TimeScale
    start_times: Array
    last_time: float
    step: float
    later: bool

    @classmethod
    def of(cls, clones: Clones) -> "Extent":
        """The extent of one partition."""
        origin, starts, sizes = clones.source, clones.starts, clones.sizes
        times, scale = origin.times(str(origin.time))
        opening, begins = origin.flag(origin.first), origin.flag(starts)
        followup = clones.panel.compact("followup")
        return cls(
            persons=len(origin.first),
            cohort_rows=origin.length,
            most_rows=int(origin.sizes.max(initial=0)),
            eligible=int(origin.ever(begins).sum()),
            person_trials=len(starts),
            clones=int(np.count_nonzero(sizes)),
            rows=len(clones.link),
            periods=sizes.max(axis=1, initial=0),
            reach=int(clones.reach.max(initial=0)),
            longest=float(np.asarray(followup).max(initial=0)),
            scale=scale,
            start_times=scale.distinct(times[starts])[0],
            last_time=float(times.max()) if len(times) else -np.inf,
            step=np.diff(times)[~opening[1:]].astype(float).min(initial=np.inf),
            later=bool((begins & ~opening).any()),
        )

    def __add__(self, other: "Extent") -> "Extent":
        if not self.persons or not other.persons:
            return self if self.persons else other
        scale = self.scale | other.scale
        return Extent(
            persons=self.persons + other.persons,
            cohort_rows=self.cohort_rows + other.cohort_rows,
            most_rows=max(self.most_rows, other.most_rows),
            eligible=self.eligible + other.eligible,
            person_trials=self.person_trials + other.person_trials,
            clones=self.clones + other.clones,
            rows=self.rows + other.rows,
            periods=np.maximum(self.periods, other.periods),
            reach=max(self.reach, other.reach),
            longest=max(self.longest, other.longest),
            scale=scale,
            start_times=scale.distinct(np.append(self.start_times, other.start_times))[0],
            last_time=max(self.last_time, other.last_time),
            step=min(self.step, other.step),
            later=self.later or other.later,
        )

    def unreached(self) -> Array:
        """The times of the trials that the end of the data cuts short of the longest follow-up."""
        starts = self.start_times  # Half a step is allowed, since months differ in length.
        slack = self.step / 2 if np.isfinite(self.step) else self.scale.slack(starts)
        return starts[starts + self.longest > self.last_time + slack]
