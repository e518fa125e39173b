"""The cost of a design against its precision (Cole et al. 2012, Table 3)."""

from collections.abc import Mapping

import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.table import Table


def precision_costs(
    designs: Mapping[str, tuple[float, float, float]], *, full_cost: float, partial_cost: float
) -> Table:
    """Compare study designs by cost, and by cost (in millions) times standard error.

    Args:
        designs: For each design by name: its number of full visits, at which the expensive
            covariates are measured; its number of partial visits; and the standard error of its
            log hazard ratio, from a fit or a simulation. The first design is the reference.
        full_cost: The cost of a full visit.
        partial_cost: The cost of a partial visit.

    Returns:
        A row for each design, with its cost and precision cost, also relative to the first.

    Examples:
        >>> from ipwsurv import precision_costs
        >>> designs = {"cohort": (9172, 0, 0.231), "case-cohort": (2891, 6281, 0.293)}
        >>> table = precision_costs(designs, full_cost=1560, partial_cost=960)
        >>> table.to_frame()["relative precision cost"].round(2).tolist()
        [1.0, 0.93]
    """
    try:
        frame = pd.DataFrame.from_dict(
            dict(designs), orient="index", dtype=float, columns=["full", "partial", "SE"]
        )
    except (TypeError, ValueError):
        frame = pd.DataFrame({"SE": []})
    priced = full_cost > 0 and partial_cost >= 0
    if frame.empty or not (frame >= 0).all(axis=None) or not priced:
        raise IpwsurvError(
            "Give each design as (full visits, partial visits, standard error), with no negative "
            'number or cost, as in {"cohort": (9172, 0, 0.231)}.'
        )
    frame["cost"] = frame["full"] * full_cost + frame["partial"] * partial_cost
    frame["relative cost"] = frame["cost"] / frame["cost"].iloc[0]
    frame["precision cost"] = frame["cost"] / 1e6 * frame["SE"]
    frame["relative precision cost"] = frame["precision cost"] / frame["precision cost"].iloc[0]
    formats = dict.fromkeys(("full", "partial", "cost"), "{:,.0f}".format)
    formats |= dict.fromkeys(frame.columns[-3:], "{:.2f}".format)
    facts = (("Visits", f"a full one costs {full_cost:,g}, and a partial one {partial_cost:,g}"),)
    note = "The precision cost is the cost in millions times the standard error; lower is better."
    return Table("Costs and precision costs", frame.rename_axis("design"), facts, (note,), formats)
