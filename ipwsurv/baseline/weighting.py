"""The weight at baseline: that of the first row, without that row's censoring factor."""

from collections.abc import Iterator, Sequence

import numpy as np

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.panel import Panel
from ipwsurv.data.relations import is_recoding
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.trials.product import log_ratio
from ipwsurv.weights.process import Process


def censoring_factor(processes: Sequence[Process], rows: Array) -> Array:
    """The factor of the weights for not being lost during these rows of the origin.

    Table 1 divides it out, since those who are about to be lost are still there at baseline.
    """
    losses = [p for p in processes if p.spec.censoring and p.spec.lost == "during"]
    return np.exp(sum((log_ratio(process)[rows] for process in losses), np.zeros(len(rows))))


def check_same_treatment(
    panel: Panel, rows: Array, origin: Panel, theirs: Array, treatments: Sequence[str]
) -> None:
    """Raise if the data's `rows` were matched to rows of the weights with another treatment."""
    for name in sorted({*treatments} & {*panel.names}):
        if not is_recoding(panel.column(name)[rows], origin.column(name)[theirs]):
            raise IpwsurvError(
                f"{name} at baseline differs from the {name} that the weights were estimated with, "
                "so persons would get the weights of other rows. Pass the data that gave the "
                "weights, with the same ids and times."
            )


def balance_notes(
    processes: Sequence[Process], columns: Sequence[str], codebook: Codebook
) -> Iterator[str]:
    """A note on the columns that the weights are not meant to balance."""
    specs = [process.spec for process in processes if not process.spec.censoring]
    given = {name for spec in specs for name, _ in spec.uses("numerator")}
    if not specs:
        yield "No weight is for a treatment, so none balances the groups at baseline."
    elif left := [codebook.variable(name) for name in columns if name in given]:
        yield (
            f"Stabilized weights do not balance their numerator's covariates ({', '.join(left)}), "
            "for which the outcome model adjusts."
        )
