"""The distribution of weights: the summary table, the per-row frame, and their warnings."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.percentiles import percentiles
from ipwsurv.errors import IpwsurvError, count, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.report.table import Table, number
from ipwsurv.weights.moments import Moments
from ipwsurv.weights.process import Process
from ipwsurv.weights.product import Product

LEVELS = {"min": 0, "1%": 1, "25%": 25, "median": 50, "75%": 75, "99%": 99, "max": 100}

_described: WeakKeyDictionary[Process, dict[str, float]] = WeakKeyDictionary()
"""A process has the same line in the summary of every product that it is a part of."""


def moments(values: Parts[Array]) -> dict[str, float]:
    """Count, mean, SD and range of the values that are not missing."""
    with np.errstate(all="ignore"):
        found = values.total(Moments.unweighted)
        size, sd = found.size, np.sqrt(found.squares / (found.size - 1))
    summary = {"mean": found.mean, "SD": sd, "min": found.low, "max": found.high}
    return {"rows": size} | {name: float(value) for name, value in summary.items()}


def sampled_mean(values: Parts[Array], sampling: Parts[Array]) -> float:
    """The mean of the values that are not missing, each counted by its sampling weight."""
    total, size = values.total(_sampled_sum, sampling)
    return total / size


def one_line(values: Parts[Array]) -> str:
    """`mean 1.002, SD 0.3512, range 0.1021 to 7.233`."""
    _, mean, sd, low, high = map(number, moments(values).values())
    return f"mean {mean}, SD {sd}, range {low} to {high}"


def process_names(processes: list[Process]) -> list[str]:
    """Each process by its response, numbered where two share one."""
    names = [process.spec.response for process in processes]
    return [
        name if names.count(name) == 1 else f"{name}_{names[: i + 1].count(name)}"
        for i, name in enumerate(names)
    ]


def chosen_process(product: Product, treatment: str | None) -> Process:
    """The process named `treatment`; by default the only treatment, or else the only process."""
    named = dict(zip(process_names(product.processes), product.processes, strict=True))
    treatments = [name for name, process in named.items() if not process.spec.censoring]
    candidates = treatments or list(named)
    if treatment is None and len(candidates) == 1:
        treatment = candidates[0]
    if treatment not in named:
        raise IpwsurvError(f"Pass treatment= with one of the responses: {', '.join(named)}.")
    return named[treatment]


def stabilization(processes: Sequence[Process]) -> str:
    """`stabilized`, `unstabilized` or `partly stabilized`."""
    stabilized = {process.spec.numerator is not None for process in processes}
    if len(stabilized) > 1:
        return "partly stabilized"
    return "stabilized" if True in stabilized else "unstabilized"


def style(product: Product) -> str:
    """`stabilized`, any population but the whole cohort, and whether it is truncated."""
    words = stabilization(product.processes)
    if product.tilted is not None:
        words += f", for {product.tilted.spec.estimand}"
    for part in product.truncations():
        scope = "" if part is product else " * ".join(process_names(part.processes)) + " "
        words += f", {scope}{part.truncation}"
    return words


def summary_table(
    product: Product, cohort: Cohort, values: Parts[Array], warnings: Sequence[str]
) -> Table:
    """A row for each process, and one for the product if it is anything more."""
    processes = product.processes
    names = process_names(processes)
    rows = {name: _own_distribution(p) for name, p in zip(names, processes, strict=True)}
    if product.truncation is not None and len(processes) > 1:
        rows["product"] = _distribution(replace(product, truncation=None).values())
    if len(processes) > 1 or any(product.truncations()):
        rows["truncated" if product.truncation is not None else "product"] = _distribution(values)
    if product.losses:
        rows["uncensored"] = _distribution(product.uncensored(values))
    subjects, length = cohort.panels.total(_size)
    facts = [("Data", f"{count(subjects, 'subject')}, {count(length, 'row')}")]
    if cohort.sample is not None:
        facts.append(("Design", f"case-cohort, {cohort.sample}"))
    knots: dict[tuple[str, str], None] = {}
    for name, process in zip(names, processes, strict=True):
        modelled = process.modelled.total(lambda part: int(part.flags.sum()))
        facts.append((name, f"{process.spec.describe()}; {count(modelled, 'modelled row')}"))
        facts += [(f"  {role}", formula.text) for role, formula in process.spec.formulas.items()]
        for model in process.models.values():
            knots.update(dict.fromkeys(model.spec.design.knot_facts()))
    notes = [note for process in processes for note in process.notes]
    if product.losses:
        notes.append("A censored row has no outcome, so an outcome model uses the uncensored ones.")
    if cohort.sample is not None or processes[0].spec.sampling_weights is not None:
        notes.append(
            "Sampling weights are not part of these figures; the outcome model adds them. With "
            f"them, the mean is {number(sampled_mean(values, product.sampling))}."
        )
    return Table(
        f"Inverse-probability weights ({style(product)})",
        pd.DataFrame.from_dict(rows, orient="index"),
        (*facts, *knots),
        tuple(dict.fromkeys([*notes, *warnings])),
    )


def check_weights(product: Product, cohort: Cohort, values: Parts[Array]) -> None:
    """Warn of weights that overflow, or that are stabilized but do not average 1."""
    name, first = " * ".join(process_names(product.processes)), product.processes[0].spec
    if extreme := cohort.panels.total(_extreme, values, product.tilted is not None):
        warn(
            f"The weights for {name} overflow, or pass 1e30 or 1e-300, on {extreme}: the product "
            "runs over too many unlikely periods. Stabilize them with a numerator model, or use "
            "longer periods.",
            "weights-overflow",
        )
    elif len(product.processes) == 1 and first.numerator is not None and not first.tilted:
        mean = sampled_mean(values, product.sampling)
        if not 0.8 < mean < 1.25:
            warn(
                f"The stabilized weights for {name} have mean {mean:.3g}, far from 1. "
                "This points to a misspecified model or to near violations of positivity: look "
                "at .positivity().",
                "mean-weight",
            )


def row_frame(panel: Panel, names: list[str], *values: Array) -> pd.DataFrame:
    """Id, time and the named values. A name that the user's columns have taken gets a suffix."""
    keys = [name for name in (panel.id, panel.time) if name in panel.frame.columns]
    columns = {name: panel.frame[name].array for name in keys}
    for name, column in zip(names, values, strict=True):
        while name in panel.names:
            name += "_ipw"
        columns[name] = panel.restore(column).array
    return pd.DataFrame(columns, index=panel.frame.index)


def _distribution(values: Parts[Array]) -> dict[str, float]:
    spread = dict(zip(LEVELS, percentiles(values, list(LEVELS.values())), strict=True))
    return {key: value for key, value in moments(values).items() if key not in LEVELS} | spread


def _own_distribution(process: Process) -> dict[str, float]:
    if process not in _described:
        _described[process] = _distribution(Product((process,)).values())
    return _described[process]


def _size(panel: Panel) -> Array:
    return np.array([len(panel.first), panel.length])


def _extreme(panel: Panel, values: Array, tilted: bool) -> FlaggedRows:
    """Under an estimand such as the ATT, a weight may rightly be 0."""
    large = values > 1e30
    return panel.found(large if tilted else large | (values < 1e-300))


def _sampled_sum(values: Array, sampling: Array) -> Array:
    if (missing := np.isnan(values)).any():
        values, sampling = values[~missing], sampling[~missing]
    return np.array([(values * sampling).sum(), sampling.sum()])
