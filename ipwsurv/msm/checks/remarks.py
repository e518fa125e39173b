"""What a summary should mention, although it may well be right."""

from collections.abc import Iterator

from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.errors import count
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.checks.weight_periods import censored_rows_fitted, on_long_rows
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.rows import carried_rows


def censored_but_seen(spec: OutcomeSpec) -> Iterator[str]:
    """Rows on which a subject was lost, and that have an outcome all the same."""
    product = spec.weights.product
    for process in product.processes if product else ():
        if not process.spec.censoring or process.spec.lost != "during":
            continue
        if not on_long_rows(spec, process) and (seen := censored_rows_fitted(spec, process)):
            yield (
                f"{count(seen, 'censored row')} ({process.spec.response} = 1) have an outcome, and "
                'are in the fit. If those subjects completed that row, use lost="after" in '
                "ipw_weights; if not, set the outcome to missing there."
            )


def carried(spec: OutcomeSpec) -> Iterator[str]:
    """Rows on which a covariate was carried forward."""
    if found := spec.cohort.panels.total(_carried_in, spec.columns, spec.rows):
        yield f"The last value was carried forward on {found}."


def _carried_in(panel: Panel, columns: list[str], rows: ModelRows) -> FlaggedRows:
    return carried_rows(panel, columns if panel.carry else [], rows.flags)
