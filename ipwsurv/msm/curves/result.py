"""Risk curves, and the contrasts between them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from ipwsurv.data.time import Time
from ipwsurv.errors import (
    IpwsurvError,
    check_choice,
    keeping_warnings,
    kept_warnings,
    warn,
    with_warnings,
)
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.msm.curves.at_risk import NumbersAtRisk
from ipwsurv.msm.curves.captions import Captions
from ipwsurv.msm.curves.plot import plot_risks, shown_steps
from ipwsurv.msm.curves.tables import contrast_table, summary_table
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.curves.uncertainty import DeltaMethod, Resampled, infer
from ipwsurv.msm.signature import Signature
from ipwsurv.report.table import Printable, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Times = Time | Iterable[Time] | None

_NAME_THE_ENDS = 'Fit with time=("start", "stop"), naming the columns of their starts and ends'


class Curves(Protocol):
    """The risk through `steps`, or the area under it `at` given times; by time and strategy."""

    def estimate(self, steps: Array, at: Array | None) -> Array: ...

    def uncertainty(self, steps: Array, at: Array | None) -> DeltaMethod | Resampled: ...


@dataclass(frozen=True, eq=False, repr=False)
class Risks(Printable):
    """Risk curves by strategy, with pointwise intervals.

    Methods return DataFrames with the columns `estimate`, `std_error`, `conf_low` and
    `conf_high`, and after `pool` also `df` and `fmi`. A date in their index is its days since 1960.
    """

    _curves: Curves
    _line: Timeline
    _names: list[str]
    _risk: Array
    _title: str
    _facts: tuple[tuple[str, str], ...]
    _notes: tuple[str, ...]
    _at_risk: NumbersAtRisk
    _captions: Captions
    _computed: dict[tuple[bytes, bool], tuple[Array, DeltaMethod | Resampled]] = field(
        default_factory=dict
    )
    _resample: "Callable[[Risks, int, int | None, int | None, bool | None], Risks] | None" = None
    _signature: Signature | None = None

    @classmethod
    def _of(
        cls,
        curves: Curves,
        line: Timeline,
        names: list[str],
        title: str,
        facts: tuple[tuple[str, str], ...],
        inherited: tuple[str, ...],
        at_risk: NumbersAtRisk,
        captions: Captions,
        signature: Signature,
    ) -> "Risks":
        risk = curves.estimate(np.arange(len(line.times) + 1), None)
        notes = [*inherited, *kept_warnings()]
        notes += [
            f'Nobody follows the strategy "{name}" from the start, so its curve rests on the model.'
            for name, counts in zip(names, at_risk.counts.T, strict=True)
            if not counts.any()
        ]
        if line.ends_assumed:
            notes.append(_ends_assumed(line))
        words = title, facts, tuple(dict.fromkeys(notes))
        return cls(curves, line, names, risk, *words, at_risk, captions, _signature=signature)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings about these curves, and about the analysis that they come from."""
        return self._notes

    @property
    def table(self) -> pd.DataFrame:
        """A row for each time and a column for each strategy: the risk through that time."""
        index = pd.Index(self._line.times, name=self._line.name)
        return pd.DataFrame(self._risk[1:], index=index, columns=self._names, copy=True)

    @property
    def at_risk(self) -> pd.DataFrame:
        """Like `table`: how many are at risk at each time, and have kept to each strategy so far.

        The counts are unweighted, and include those whose event or follow-up ends just then. In a
        pooled model they are the fitted rows of that period. Kaplan-Meier curves by current
        treatment count those in that group, and a trial counts the person-trials in each arm. With
        `population=`, only its members count. A case-cohort design counts its sample, which is
        the subcohort and the other cases, and not the cohort. A dose that nobody has gives 0.
        """
        index = pd.Index(self._line.times, name=self._line.name)
        return pd.DataFrame(self._at_risk.at(self._line.clock), index=index, columns=self._names)

    def tidy(self, times: Times = None, alpha: float = 0.05) -> pd.DataFrame:
        """The risks, by strategy and time.

        Args:
            times: One time or several, as numbers, dates or durations; by default every step.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each strategy and time.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> risks = fit.risks(treatment="A")
            >>> risks.tidy(times=[3, 6]).shape
            (4, 4)
        """
        frames = {name: self._infer("risk", name, name, times, alpha) for name in self._names}
        return pd.concat(frames, names=["strategy"])

    def difference(
        self,
        strategy: str | None = None,
        reference: str | None = None,
        *,
        times: Times = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The risk under `strategy` minus that under `reference`.

        Args:
            strategy: By default, the last.
            reference: By default, the first.
            times: One time or several, as numbers, dates or durations; by default every step.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each time, with the estimate, its standard error and its limits.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> risks = fit.risks(treatment="A")
            >>> list(risks.difference("always", "never", times=6).columns)
            ['estimate', 'std_error', 'conf_low', 'conf_high']
        """
        return self._infer("difference", *self._pair(strategy, reference), times, alpha)

    def ratio(
        self,
        strategy: str | None = None,
        reference: str | None = None,
        *,
        times: Times = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The risk under `strategy` over that under `reference`.

        Args:
            strategy: By default, the last.
            reference: By default, the first.
            times: One time or several, as numbers, dates or durations; by default every step.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each time, with the estimate, its standard error and its limits.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> risks = fit.risks(treatment="A")
            >>> risks.ratio("always", "never", times=[3, 6]).index.tolist()
            [3, 6]
        """
        return self._infer("ratio", *self._pair(strategy, reference), times, alpha)

    @keeping_warnings()
    def rmst(
        self, horizon: Time | None = None, *, reference: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The restricted mean time without the event, and its differences from `reference`.

        In a pooled model an event counts at the end of its period. With a competing event, time
        after that one counts as time without this one.

        Args:
            horizon: The time that it runs through; by default the last of the table. In a pooled
                model that is the end of the period that holds this time.
            reference: By default, the first strategy.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each strategy, and one for each difference.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> risks = fit.risks(treatment="A")
            >>> risks.rmst(6).index.tolist()
            ['never', 'always', 'always - never']
        """
        line = self._line
        at = line.read(line.times[-1] if horizon is None else horizon, "horizon")
        if np.isnan(line.locate(at)[1]).any():
            raise IpwsurvError(
                f"The periods differ in length, so the end of the last one, at {line.name} = "
                f"{line.scale.show(line.times[-1])}, is not known. {_NAME_THE_ENDS}, or give an "
                "earlier horizon."
            )
        self._warn_of_ends()
        reference = self._names[0] if reference is None else reference
        rows = {name: self._infer("rmst", name, name, at, alpha) for name in self._names}
        for name in self._names:
            if name != reference:
                pair = self._pair(name, reference)
                rows[f"{name} - {reference}"] = self._infer("rmst difference", *pair, at, alpha)
        return with_warnings(pd.concat(rows, names=["strategy"]).droplevel(1))

    def summary(self, times: Times = None, alpha: float = 0.05) -> Table:
        """Risks, and contrasts with the first strategy.

        Args:
            times: One time or several, as numbers, dates or durations; by default three.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            The table that the curves print.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> risks = fit.risks(treatment="A")
            >>> risks.summary(times=6).title
            'Standardised risk of D1'
        """
        return summary_table(self, self._some_times() if times is None else times, alpha)

    def contrast_table(
        self,
        times: Times = None,
        *,
        reference: str | None = None,
        digits: int | None = None,
        percent: bool = True,
        alpha: float = 0.05,
    ) -> Table:
        """Risks, differences and ratios as journals print them: "12.4 (10.1, 15.2)".

        Args:
            times: One time or several, as numbers, dates or durations; by default the last. In a
                pooled model each names a row: with months from 0, one year is `times=11`.
            reference: By default, the first strategy.
            digits: The number of decimals. By default 2 for ratios, 1 for percentages, and else 3.
            percent: Whether risks are printed in per cent, and differences in points.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A table for `export`. Its `to_frame()` and Excel file have the risks as proportions.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> fit.risks(treatment="A").contrast_table([11, 23]).export("risks.docx")
        """
        wanted = np.unique(
            self._line.read(self._line.times[-1] if times is None else times, "times=")
        )
        reference = self._names[0] if reference is None else reference
        return contrast_table(self, wanted, reference, digits, 100 if percent else 1, alpha)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "risk",
        reference: str | None = None,
        alpha: float | None = 0.05,
        at_risk: bool = False,
        kaplan_meier: "Risks | None" = None,
    ) -> "Axes":
        """Draw the curves with their bands.

        Args:
            ax: The matplotlib axes to draw on; by default, new ones.
            kind: `"risk"`, `"survival"`, or a contrast with `reference`: `"difference"`, `"ratio"`
                or `"rmst"` (the difference in restricted mean survival, by horizon).
            reference: By default, the first strategy.
            alpha: Bands have the level 1 - alpha; `None` leaves them out.
            at_risk: Whether to write the numbers at risk under the ticks of the time axis. A pooled
                curve steps at the end of each period, so a tick has the period that ends there.
            kaplan_meier: The result of `fit.kaplan_meier(strategies)` for the same strategies, to
                draw dotted over these curves. It needs a numerator without covariates.

        Returns:
            The axes.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> risks = fit.risks(treatment="A")
            >>> observed = fit.kaplan_meier({"never": 0, "always": 1}, treatment="A")
            >>> ax = risks.plot(at_risk=True, kaplan_meier=observed)
            >>> ax.get_ylabel()
            'Standardised risk'
        """
        self._warn_of_ends()
        return plot_risks(self, ax, kind, reference, alpha, at_risk, kaplan_meier)

    def bootstrap(
        self,
        reps: int = 200,
        *,
        seed: int | None = None,
        jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Risks":
        """For the risks of `gformula`: resample the persons, and refit every model.

        Args:
            reps: The number of replicates.
            seed: Fixes the resamples, whatever the number of workers.
            jobs: The number of workers, or -1 for all cores.
            progress: Whether to show a bar; by default, at a console or in a notebook.

        Returns:
            The same risks, with percentile intervals.

        Examples:
            >>> from ipwsurv import datasets, gformula
            >>> d = datasets.target_trial(n=500, periods=3, seed=1)
            >>> keys = {"data": d, "id": "id", "time": "t", "treatment": "A"}
            >>> risks = gformula("Y ~ A + V + L", {"never": 0, "always": 1}, **keys)
            >>> risks.bootstrap(reps=5, seed=1).difference().shape  # 1,000 or more for a paper
            (3, 4)
        """
        if self._resample is None:
            raise IpwsurvError(
                "Only the risks of gformula() have a bootstrap of their own, and only until they "
                "are saved or pooled. For a model's, call fit.bootstrap().risks()."
            )
        return self._resample(self, reps, seed, jobs, progress)

    def _outlasting(self, rows: Parts[object]) -> "Risks":
        """On a cluster, compute now what they print and plot, since it may close before then."""
        if rows.distributed:
            times = np.union1d(self._some_times(), self._line.times[shown_steps(self._line)])
            self._curves.uncertainty(self._line.locate(times)[0], None)
        return self

    def _display(self) -> Table:
        return self.summary()

    def _exported(self, digits: int | None = None) -> Table:
        return self.contrast_table(self._some_times(), digits=digits)

    def _some_times(self) -> Array:
        """A third, two thirds and all of the way through the steps."""
        steps = np.ceil(len(self._line.times) * np.array([1, 2, 3]) / 3).astype(int)
        return self._line.times[np.unique(steps) - 1]

    def _warn_of_ends(self) -> None:
        if self._line.ends_assumed:
            warn(_ends_assumed(self._line), "period-ends")

    def _pair(self, strategy: str | None, reference: str | None) -> tuple[str, str]:
        reference = self._names[0] if reference is None else reference
        others = [name for name in self._names if name != reference]
        if not others:
            raise IpwsurvError("A contrast needs two strategies. Give risks() another one.")
        strategy = others[-1] if strategy is None else strategy
        check_choice("strategy", strategy, self._names)
        check_choice("reference", reference, self._names)
        return strategy, reference

    def _infer(
        self, quantity: str, strategy: str, reference: str, times: Times, alpha: float
    ) -> pd.DataFrame:
        wanted = self._line.read(times, "times=")
        steps, clock = self._line.locate(wanted)
        if (area := quantity.startswith("rmst")) and not self._line.every_step:
            raise IpwsurvError(
                "A restricted mean needs the risk in every period up to its horizon. Give them all "
                "in times= of gformula(), or leave that out."
            )
        key = (wanted.astype(float).tobytes(), area)
        if key not in self._computed:
            values = self._curves.estimate(steps, clock) if area else self._risk[steps]
            self._computed[key] = values, self._curves.uncertainty(steps, clock if area else None)
        values, uncertainty = self._computed[key]
        pair = self._names.index(strategy), self._names.index(reference)
        columns = infer(quantity, *pair, values, uncertainty, clock - self._line.origin, alpha)
        frame = pd.DataFrame(columns, index=pd.Index(wanted, name=self._line.name))
        return frame.where(frame["estimate"].notna(), axis=0)


def _ends_assumed(line: Timeline) -> str:
    return (
        f"The periods differ in length. {line.name} is read as the start of each, so that it ends "
        f"where the next one starts, and the last has no end. {_NAME_THE_ENDS}."
    )
