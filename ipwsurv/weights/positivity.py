"""Positivity: how near the treatment probabilities come to 0, and what that does to the weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.data.percentiles import Ranked, percentiles_by_group
from ipwsurv.data.time import Time
from ipwsurv.data.time_bands import TimeBands
from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.report import plots
from ipwsurv.report.diagnostic_plots import weight_boxes
from ipwsurv.report.table import Printable, Table, number
from ipwsurv.weights.boxes import boxes
from ipwsurv.weights.describe import stabilization
from ipwsurv.weights.process import ProcessInMemory
from ipwsurv.weights.product import Product
from ipwsurv.weights.specification import WeightSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = {"p min": 0, "p 5%": 5, "p median": 50, "p 95%": 95, "p max": 100}


@dataclass(frozen=True, eq=False, repr=False)
class Positivity(Printable):
    """The result of `Weights.positivity`."""

    _by_time: pd.DataFrame
    _largest: pd.DataFrame
    _quantity: str
    _time_label: str

    @property
    def table(self) -> pd.DataFrame:
        """By time: the denominator model's probabilities, the weights and the effective size.

        The effective sample size is Kish's, (sum of weights)^2 / sum of squared weights.
        """
        return self._by_time.copy()

    @property
    def largest(self) -> pd.DataFrame:
        """The subjects with the largest weights, each at the time of its largest.

        Under censoring, `censored` marks a row that has no outcome, and so enters no fit.
        """
        return self._largest.copy()

    def summary(self) -> Table:
        """The table at about a dozen times, and at every time that holds an extreme.

        Returns:
            The table that the result prints.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> w.positivity().summary().title
            'Positivity'
        """
        table, worst = self._by_time, self._largest.head(5)
        share = table["effective"] / table["rows"]
        subjects = ", ".join(
            f"{id} ({number(row['weight'])}{', censored' if row.get('censored') else ''})"
            for id, row in worst.iterrows()
        )
        facts = (
            ("p", f"{self._quantity}, on the modelled rows"),
            ("Range of p", f"{number(table['p min'].min())} to {_near_one(table['p max'].max())}"),
            (
                "Effective size",
                f"at least {np.floor(100 * share.min() + 1e-9):.0f}% of the rows at every time",
            ),
            ("Largest weights", f"{worst.index.name} {subjects}"),
        )
        extremes = (-table["p min"], table["p max"], table["max weight"], -share)
        rows = [np.argmax(values.fillna(-np.inf).to_numpy()) for values in extremes]
        shown = table.iloc[np.union1d(_spaced(len(table)), rows)].drop(columns=["p 5%", "p 95%"])
        notes = (".table has every time.",) if len(shown) < len(table) else ()
        return Table("Positivity", shown, facts, notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The median, middle 90% and range of the probabilities by time, on a log scale.

        Args:
            ax: The matplotlib axes to draw on; by default, new ones.

        Returns:
            The axes.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> ax = w.positivity().plot()
        """
        table = self._by_time.dropna(subset="p median")
        low, lower, median, upper, high = (table[name].to_numpy() for name in LEVELS)
        curves = {
            "median and 5% to 95%": (median, lower, upper),
            f"max: {_near_one(high.max())}": (high,),
            f"min: {number(low.min())}": (low,),
        }
        times = table.index.to_numpy()
        if len(times) == 1:  # A point treatment: draw its values as levels.
            times = times + np.array([-0.5, 0.5])
            curves = {name: tuple(np.repeat(v, 2) for v in curve) for name, curve in curves.items()}
        ax = plots.labelled_axes(ax, self._time_label, f"{self._quantity}, log scale")
        for style, (name, values) in enumerate(curves.items(), plots.curves_drawn(ax)):
            plots.curve(ax, times, values, name, style, steps=False)
        plots.whole_ticks(ax, times)
        if len(table) == 1:
            ax.set_xticks([])
        plots.log_scale(ax)
        plots.legend_above(ax)
        return ax

    def _display(self) -> Table:
        return self.summary()


@dataclass(frozen=True)
class WeightedRows:
    """One partition: a process on its rows, the weights of all processes, and who is `lost`.

    Among equal weights, those of an earlier `arm` are listed first.
    """

    process: ProcessInMemory
    weights: Array
    lost: Array | None
    arm: Array | None = None


def positivity(
    spec: WeightSpec, cohort: Cohort, rows: Parts[WeightedRows], largest: int, time_label: str
) -> Positivity:
    """Tabulate the probabilities of one process and the weights of all."""
    response = cohort.codebook.variable(spec.response)
    if spec.family == "binomial":
        quantity = f"Pr({response} = {cohort.codebook.value(spec.response, 1)})"
    else:
        quantity = "Density" if spec.family == "gaussian" else "Probability"
        quantity = f"{quantity} of the observed {response}"
    bands = TimeBands.of(cohort.panels)
    spread = percentiles_by_group(rows.map(_probabilities, bands), list(LEVELS.values()))
    tallies = np.array(rows.collect(_tally, bands)).transpose(2, 0, 1)
    length, modelled, sampled, total = tallies[:4].sum(axis=1)
    highest, unit, squares = tallies[4:]
    with np.errstate(all="ignore"):
        relative = (squares * (unit / unit.max(axis=0)) ** 2).sum(axis=0)
        columns = {
            "rows": length.astype(int),
            "modelled": modelled.astype(int),
            **dict(zip(LEVELS, spread.T, strict=True)),
            "mean weight": total / sampled,
            "max weight": highest.max(axis=0),
            "effective": (total / unit.max(axis=0)) ** 2 / relative,
        }
    by_time = pd.DataFrame(columns, pd.Index(bands.times, name=cohort.time or "time"))[length > 0]
    return Positivity(by_time, _largest(rows, max(largest, 1), cohort.id), quantity, time_label)


def plot_weights(
    product: Product,
    cohort: Cohort,
    values: Parts[Array],
    ax: "Axes | None",
    times: Sequence[Time] | None,
    time_label: str,
) -> "Axes":
    """Boxplots of the log weights, as in Figures 1 and 2 of Hernán, Brumback and Robins (2000)."""
    bands = TimeBands.of(cohort.panels)
    grid, ranges = bands.times, np.array(cohort.panels.collect(_ranges, values, bands))
    highs, lows = ranges[..., 0].max(axis=0), ranges[..., 1].min(axis=0)
    extremes = [int(np.argmax(_rank(highs))), int(np.argmin(_rank(lows)))]
    codes = np.union1d(_spaced(len(grid)), extremes)
    if times is not None:
        wanted, slack = bands.scale.read(times, "times="), bands.scale.slack(grid)
        codes = pd.Index(grid.astype(float)).get_indexer(wanted, "nearest", tolerance=slack)
    if not len(codes) or (codes < 0).any():
        raise IpwsurvError(f"times= must be among the data's times: {first_few(grid.tolist(), 8)}")
    names = [level_name(round(time, 3)) for time in grid.tolist()]
    logs = cohort.panels.map(_logs, values, bands, codes)
    drawn = [(names[code], box) for code, box in zip(codes, boxes(logs), strict=True)]
    marks = []
    for word, marker, code, ends in zip(
        ("largest", "smallest"), "^v", extremes, (highs, lows), strict=True
    ):
        weight = ends[code]
        text = f"{word}: {weight:,.0f}" if 1e3 <= weight < 1e7 else f"{word}: {number(weight)}"
        box = codes.tolist().index(code) if code in codes and np.isfinite(weight) else None
        text += f", at time {names[code]} (not drawn)" if box is None else ""
        marks.append((text, marker, box, np.log(weight)))
    label = f"{stabilization(product.processes).capitalize()} weight (log scale)"
    ax = weight_boxes(ax, drawn, marks, time_label, label)
    if cohort.time is None:
        ax.set_xticks([])
    return ax


def _by_band(panel: Panel, bands: TimeBands, flags: Array) -> list[Array]:
    """For each band, the positions of its flagged rows."""
    at = np.flatnonzero(flags)
    period = bands.period(panel)[at]
    ends = np.cumsum(np.bincount(period, minlength=len(bands.times)))
    return np.split(at[np.argsort(period, kind="stable")], ends[:-1])


def _probabilities(rows: WeightedRows, bands: TimeBands) -> list[Ranked]:
    process, modelled = rows.process, rows.process.modelled
    binary, logs = process.spec.family == "binomial", process.log_factors["denominator"]
    p = process.probability("denominator") if binary else np.exp(logs)
    groups = _by_band(process.panel, bands, modelled.flags & ~np.isnan(rows.weights))
    return [Ranked.of(p[at], modelled.sampling[at]) for at in groups]


def _tally(rows: WeightedRows, bands: TimeBands) -> Array:
    """By band: rows, modelled rows, the sums of s and ws, the largest w and ws, and sum (ws)^2.

    Here w is the weight and s the sampling weight. The squares are in units of the largest ws, so
    that they cannot overflow.
    """
    modelled, tallies = rows.process.modelled, []
    for at in _by_band(rows.process.panel, bands, ~np.isnan(rows.weights)):
        w, s = rows.weights[at], modelled.sampling[at]
        unit = (w * s).max(initial=0)
        sums = len(at), modelled.flags[at].sum(), s.sum(), (w * s).sum()
        tallies.append((*sums, w.max(initial=0), unit, ((w * s / (unit or 1)) ** 2).sum()))
    return np.array(tallies)


def _rank(weights: Array) -> Array:
    """Weights that differ only by rounding are tied, however the rows are partitioned."""
    with np.errstate(divide="ignore"):
        return np.round(np.log(weights), 9)


def _largest(rows: Parts[WeightedRows], number: int, id: str | None) -> pd.DataFrame:
    found = pd.concat([own for own in rows.collect(_own_largest, number) if len(own)])
    if id is not None:
        found = found.iloc[np.argsort(pd.factorize(found.index, sort=True)[0], kind="stable")]
    order = np.lexsort((found.pop("arm"), -_rank(found["weight"].to_numpy())))
    return found.iloc[order[:number]].rename_axis(id or "index")


def _own_largest(rows: WeightedRows, number: int) -> pd.DataFrame:
    panel, weights = rows.process.panel, rows.weights
    followed, subject = np.flatnonzero(~np.isnan(weights)), panel.subject
    ranked = followed[np.argsort(-_rank(weights[followed]), kind="stable")]
    top = ranked[~pd.Series(subject[ranked]).duplicated().to_numpy()][:number]
    columns = {} if panel.time is None else {"time": panel.numbers(panel.time)[top]}
    columns["weight"] = weights[top]
    if rows.lost is not None:
        columns["censored"] = rows.lost[top]
    columns["arm"] = np.zeros(len(top)) if rows.arm is None else rows.arm[top]
    return pd.DataFrame(columns, panel.labels[subject[top]].to_flat_index())


def _ranges(panel: Panel, weights: Array, bands: TimeBands) -> list[tuple[float, float]]:
    groups = (weights[at] for at in _by_band(panel, bands, weights > 0))
    return [(w.max(initial=0), w.min(initial=np.inf)) for w in groups]


def _logs(panel: Panel, weights: Array, bands: TimeBands, codes: Array) -> list[Ranked]:
    groups = _by_band(panel, bands, np.isfinite(weights) & (weights > 0))
    return [Ranked.of(np.log(weights[groups[code]])) for code in codes]


def _near_one(value: float) -> str:
    """A probability that would be rounded to 1 is shown by its distance from it."""
    return f"1 - {1 - value:.2g}" if 0.9999 < value < 1 else number(value)


def _spaced(length: int) -> Array:
    """Up to 13 evenly spaced positions, at a round step."""
    steps = (1, 2, 3, 6, 12, 24, 36, 60, 120)
    return np.arange(0, length, next((s for s in steps if length <= 13 * s), length // 12))
