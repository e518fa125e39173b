"""The values of a Cox model's variables at which curves and ratios are given."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.factors import Factor
from ipwsurv.sas.cox_hazards import CoxHazards
from ipwsurv.statements.design import find_level, ordered_levels


def covariate_frame(rows: list[dict[str, object]], factors: Mapping[str, Factor]) -> pd.DataFrame:
    """Rows of values, in which a CLASS variable has the levels of the fit."""
    frame = pd.DataFrame(rows, pd.RangeIndex(len(rows)))
    levelled = {name: f.levels for name, f in factors.items() if f.levels}
    return frame.assign(**{n: pd.Categorical(frame[n], [*known]) for n, known in levelled.items()})


def plain_factors(hazards: CoxHazards) -> dict[str, Factor]:
    """The model's variables by name, with CLASS variables last. Each must be a plain column."""
    factors = sorted(hazards.spec.design.factors, key=lambda factor: factor.levels is not None)
    if derived := [factor.label for factor in factors if factor.source.name is None]:
        raise IpwsurvError(f"{derived[0]} is no plain variable. Make it one, or give covariates.")
    return {factor.source.label: factor for factor in factors}


def fitted_mean(hazards: CoxHazards, factor: Factor, rows: Array | slice = slice(None)) -> float:
    """A variable's mean over some fitted rows, each counted as often as its frequency says."""
    if not np.allclose(hazards.records.weight / hazards.counts, 1):
        raise IpwsurvError(
            f"It is unclear whether SAS weights the mean of {factor.source.label}. Give its value, "
            "with COVARIATES= in BASELINE, or AT in HAZARDRATIO."
        )
    values = factor.values(hazards.panel, hazards.positions[rows])
    return float(np.average(values, weights=hazards.counts[rows]))


def chosen_values(hazards: CoxHazards, factor: Factor, given: object) -> list[object]:
    """A variable's values or levels: those given, or else its mean or all its levels."""
    name, listed = factor.source.label, np.ravel(np.array(given, dtype=object)).tolist()
    if factor.levels is None:
        if given is not None and not all(isinstance(x, Real) for x in listed):
            raise IpwsurvError(f"{name} is continuous. Give numbers for it, not {given!r}.")
        return [fitted_mean(hazards, factor)] if given is None else listed
    if given is None:
        return ordered_levels(factor.levels)
    if isinstance(given, str) and given == "ref":
        listed = [hazards.spec.design.classes[name].reference]
    return [find_level(level_name(x), factor.levels, f"The level of {name}") for x in listed]
