"""A fit in the layout of another program."""

from collections.abc import Sequence

from ipwsurv.msm.estimate import Model
from ipwsurv.report.estimates import Estimates
from ipwsurv.report.table import Listing


def listing(fit: Estimates, model: Model, notes: Sequence[str], alpha: float) -> Listing:
    """The listing of the fit's dialect."""
    return Listing(fit.tidy(alpha=alpha).to_string())
