"""Balance: whether a covariate still predicts treatment in the weighted data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.data.time_bands import TimeBands
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.threads import one_blas_thread
from ipwsurv.formula.design import Design, learn_design
from ipwsurv.formula.terms import Formula, parse_formula
from ipwsurv.report.axis_labels import column_label, distinct_labels
from ipwsurv.report.diagnostic_plots import balance_dots
from ipwsurv.report.table import Printable, Table
from ipwsurv.weights.describe import chosen_process
from ipwsurv.weights.differences import Choices, differences
from ipwsurv.weights.process import Process, ProcessInMemory
from ipwsurv.weights.product import Product
from ipwsurv.weights.refit import POWERS
from ipwsurv.weights.rows import ModelledRows
from ipwsurv.weights.specification import WeightSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LIMIT = 0.1
"""The conventional bound on a standardised difference."""

STAGES = ["before", "after"]


@dataclass(frozen=True, eq=False, repr=False)
class Balance(Printable):
    """The result of `Weights.balance`."""

    _by_time: pd.DataFrame
    _overall: pd.DataFrame
    _meaning: str
    _labels: Mapping[str, str]

    @property
    def table(self) -> pd.DataFrame:
        """`before` and `after` weighting, by covariate and time; NaN where nobody differs."""
        return self._by_time.copy()

    @property
    def overall(self) -> pd.DataFrame:
        """The differences over all times, each counting by its information, and their flags."""
        return self._overall.assign(flagged=self._overall["after"].abs() > LIMIT)

    def summary(self) -> Table:
        """The overall differences.

        Returns:
            The table that the result prints. A note gives the worst difference at a single time.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> w.balance().summary().to_frame().index.tolist()
            ['L']
        """
        table = self.overall
        table["flagged"] = np.where(table["flagged"], "*", "")
        notes = (
            self._meaning,
            f"* marks a difference above {LIMIT} after weighting.",
            *self._worst(),
        )
        formats = dict.fromkeys(STAGES, "{:.3f}".format)
        labels: dict[object, str] = dict(self._labels.items())
        return Table("Covariate balance", table, (), notes, formats, labels)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The differences at each time and overall, before and after weighting.

        Differences far beyond the overall ones lie at the edge, where the worst is written.

        Args:
            ax: The matplotlib axes to draw on; by default, new ones.

        Returns:
            The axes.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> ax = w.balance().plot()
        """
        frames = {
            f"{stage} weighting": self._by_time[stage]
            .unstack(1)
            .reindex(self._overall.index)
            .assign(overall=self._overall[stage])
            .rename(index=self._labels)
            for stage in STAGES
        }
        return balance_dots(ax, frames, LIMIT)

    def _worst(self) -> list[str]:
        """The overall differences average over times, and so could hide a bad one."""
        after = self._by_time["after"].dropna()
        if after.index.get_level_values(1).nunique() < 2:
            return []
        worst = int(np.argmax(after.abs().to_numpy()))
        name, time = after.index[worst]
        return [
            f"The largest at a single time after weighting is {after.iloc[worst]:.3f}, for "
            f"{self._labels.get(name, name)} at {after.index.names[1]} = {time:.8g}."
        ]

    def _display(self) -> Table:
        return self.summary()


@one_blas_thread()
def balance(
    product: Product,
    cohort: Cohort,
    weights: Parts[Array],
    covariates: str | Sequence[str] | None,
    treatment: str | None,
) -> Balance:
    """Compare the modelled rows of one process."""
    process = chosen_process(product, treatment)
    spec, codebook = process.spec, cohort.codebook
    panels = cohort.panels.map(Panel.carrying, spec.missing == "carry")
    at = process.modelled.map(_compared, weights)
    design = learn_design(covariate_formula(spec, cohort, covariates), panels, at)
    given = None if spec.numerator is None else learn_design(spec.numerator, panels, at)
    names, bands = covariate_names(design, codebook), TimeBands.of(panels)
    choices = panels.map(_choices, at, weights, product, process, design, given, bands)
    by_time, overall = [], []
    shown: dict[str, str] = {}
    for code in _contrasts(process, choices):
        contrast = words = ""
        if code is not None:
            level = process.levels[code]
            contrast = f" [{level} vs rest]"
            words = f" [{codebook.value(spec.response, level)} vs rest]"
        shown |= {name + contrast: text + words for name, text in names.items()}
        labels = pd.Index([name + contrast for name in names], name="covariate")
        compared = choices if code is None else choices.map(Choices.against_rest, code)
        sd = _standard_deviations(compared, spec)
        sd = np.where(sd > 0, sd, np.nan)[:, None]
        stages = [differences(compared, stage, len(bands.times)) / sd for stage in STAGES]
        index = pd.MultiIndex.from_product(
            [labels, bands.times], names=["covariate", cohort.time or "time"]
        )
        cells = np.column_stack([stage[:, :-1].ravel() for stage in stages])
        by_time.append(pd.DataFrame(cells, index, STAGES))
        overall.append(pd.DataFrame(np.hstack([stage[:, -1:] for stage in stages]), labels, STAGES))
    periods = np.concatenate(choices.collect(lambda own: np.unique(own.period)))
    table = pd.concat(by_time)
    table = table[table.index.get_level_values(1).isin(bands.times[periods])]
    meaning = (
        f"Standardised differences by {codebook.variable(spec.response)} among the "
        "modelled rows, within time and given the numerator's covariates. .table has each time."
    )
    if spec.tilted:
        meaning += f" The SD is that of {spec.estimand}."
    return Balance(table, pd.concat(overall), meaning, shown)


def covariate_formula(
    spec: WeightSpec, cohort: Cohort, wanted: str | Sequence[str] | None
) -> Formula:
    """The `wanted` terms; by default, those that only the denominator has."""
    if wanted is None:
        given = {f.label for f in spec.numerator.factors} if spec.numerator else set()
        times = {cohort.time, *spec.denominator.time_columns}
        factors = [f for f in spec.denominator.factors if not set(f.columns) <= times]
        chosen = [f for f in factors if f.label not in given] or factors
        if not chosen:
            raise IpwsurvError("The denominator has no covariates. Name some with covariates=.")
        terms = tuple({f.label: (f,) for f in (e.without_spline() for e in chosen)}.values())
        return Formula("", "", spec.denominator.response, None, None, True, terms, ())
    terms_given = [wanted] if isinstance(wanted, str) else wanted
    right = " + ".join(f"`{term}`" if term in cohort.names else term for term in terms_given)
    return parse_formula(f"`{spec.denominator.response.columns[0]}` ~ {right}", cohort.names)


def covariate_names(design: Design, codebook: Codebook) -> dict[str, str]:
    """The names of the columns but for the intercept, with what is shown for each."""
    labels = {label.name: column_label(codebook, label.parts) for label in design.labels}
    names = design.names[1:] if design.intercept else design.names
    return distinct_labels({name: labels.get(name) or name for name in names})


def covariate_columns(design: Design, panel: Panel, at: Array) -> tuple[Array, ...]:
    """The design's columns but for the intercept, on the rows at these positions."""
    matrix = design.matrix(panel, at, "Fill it, or leave it out of covariates=.")
    return matrix.columns[1:] if design.intercept else matrix.columns


def _compared(modelled: ModelledRows, weights: Array) -> Array:
    return np.flatnonzero(modelled.flags & ~np.isnan(weights))


def _choices(
    panel: Panel,
    at: Array,
    weights: Array,
    product: Product,
    chosen: Process,
    design: Design,
    given: Design | None,
    bands: TimeBands,
) -> Choices:
    process = chosen.in_memory("balance()")
    sampling = process.modelled.sampling[at]
    after = _weights_at_decision(product, chosen, weights)[at] * sampling
    return Choices(
        process.modelled.y[at].astype(float),
        _expected(process)[at],
        covariate_columns(design, panel, at),
        () if given is None else covariate_columns(given, panel, at),
        _groups(process, panel)[at],
        bands.period(panel)[at],
        dict(zip(STAGES, (sampling, after), strict=True)),
    )


def _weights_at_decision(product: Product, process: Process, weights: Array) -> Array:
    """The weights, where each censoring factor is that of the value observed so far."""
    for other in product.processes:
        spec, y = other.spec, other.modelled.only().y
        if not spec.censoring or (other is not process and spec.lost == "after"):
            continue
        for role, logs in other.log_factors.items():
            power, stay = POWERS[role], logs.only()
            if spec.lost == "during":  # This row's censoring comes after its treatment.
                weights = weights * np.exp(-power * stay)
            if other is process:
                with np.errstate(divide="ignore"):
                    weights = weights * np.where(y == 1, -np.expm1(stay), np.exp(stay)) ** power
    return weights


def _groups(process: ProcessInMemory, panel: Panel) -> Array:
    """Each row's level of `by` and of the numerator's strata, coded alike in every partition."""
    group = np.zeros(panel.length, dtype=np.int64)
    numerators = [model for model in process.models.values() if model.spec.role == "numerator"]
    for code, model in enumerate(numerators, start=1):
        rows = model.spec.rows.only().positions()
        group[rows] = model.spec.design.stratum(panel, rows) * (len(numerators) + 1) + code
    return group


def _contrasts(process: Process, choices: Parts[Choices]) -> list[int | None]:
    """The codes of the levels that are set against the rest; None for 0 and 1, or for a dose."""
    if process.spec.family in ("binomial", "gaussian"):
        return [None]
    found = choices.collect(lambda own: np.unique(own.a))
    return [int(code) for code in np.unique(np.concatenate(found))]


def _expected(process: ProcessInMemory) -> Array:
    """The numerator's probability of a binary treatment; 0 where there is no such model."""
    y = process.modelled.y
    if process.spec.family != "binomial" or process.spec.numerator is None:
        return np.zeros(len(y))
    return process.probability("numerator")


def _standard_deviations(choices: Parts[Choices], spec: WeightSpec) -> Array:
    """What a difference is divided by: the pooled SD of the treated and the untreated.

    For a dose it is the covariate's SD over the dose's. Under an estimand it is, as in R's cobalt,
    the SD in its group, or else in the whole weighted sample; a covariate that is constant there
    takes its SD in the whole sample. Only that one is taken after weighting.
    """

    def sd(stage: str, level: int | None = None) -> Array:
        return choices.total(Choices.moments, stage, level).sd

    if spec.tilted:
        group = spec.estimand.group
        inside = sd("after") if group is None else sd("before", group)
        return np.where(inside > 0, inside, sd("before"))[1:]
    if spec.family == "gaussian":
        whole = sd("before")
        return whole[1:] / whole[0]
    return np.sqrt((sd("before", 0) ** 2 + sd("before", 1) ** 2) / 2)[1:]
