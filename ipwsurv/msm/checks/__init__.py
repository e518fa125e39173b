"""Whether an outcome model, its rows and its weights make a sound analysis.

Each check warns under a name that the manual explains. Those that need no outcome model are in
`weights.checks`, and those of a strategy in `strategies`.
"""

from ipwsurv.msm.checks import (
    confounding,
    exit_time,
    matched_rows,
    persons,
    remarks,
    term_for_time,
    time,
    trials,
    weight_periods,
)
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.checks import check_nominal_codes


def check_analysis(spec: OutcomeSpec) -> list[str]:
    """Warn of what would bias the estimate or its variance, and return milder remarks."""
    persons.check_id_known(spec)
    if spec.procedure is None:  # A ported model is the old program's, trends and all.
        check_nominal_codes(spec.formula, spec.cohort)
    if spec.form == "pooled" or _ends_follow_up(spec):
        term_for_time.check_term_for_time(spec)
        time.check_equal_rows(spec)
        exit_time.check_last_period(spec)
    if spec.last_rows and spec.counts.events:
        time.check_equal_follow_up(spec)
    if spec.form == "cox":
        time.check_origin(spec)
        time.check_history_on_pieces(spec)
        exit_time.check_exit_time(spec)
        persons.check_rows_from_zero(spec)
    if spec.trial is not None:
        weight_periods.check_periods_of_weights(spec)
        return [*trials.check_model(spec, spec.trial), *remarks.carried(spec)]
    if spec.weights.product is not None:
        matched_rows.check_same_rows(spec)
        confounding.check_adjusted_for(spec)
        confounding.check_not_over_adjusted(spec)
        confounding.check_changes_weighted(spec)
        confounding.check_future_treatment(spec)
        weight_periods.check_periods_of_weights(spec)
    return [
        *persons.unclustered_pieces(spec),
        *remarks.censored_but_seen(spec),
        *remarks.carried(spec),
    ]


def _ends_follow_up(spec: OutcomeSpec) -> bool:
    """Whether a GLM is a pooled model in all but name: its outcome is 1 on last rows only."""
    if spec.form != "glm" or spec.last_rows or spec.cohort.time is None:
        return False
    total = spec.rows.total(lambda rows: float(abs(rows.y).sum()))
    return 0 < spec.counts.events == total and not spec.counts.recurrent
