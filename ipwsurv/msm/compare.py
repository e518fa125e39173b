"""Several fits side by side, as in Table 1 of Hernán, Brumback and Robins (2000)."""

from collections.abc import Mapping

import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.msm import describe
from ipwsurv.msm.result import MsmFit
from ipwsurv.msm.sensitivity import chosen_term
from ipwsurv.report.estimates import Estimates
from ipwsurv.report.table import Table, percent


def compare(
    fits: Mapping[str, Estimates], term: str | None = None, *, alpha: float = 0.05
) -> Table:
    """A row for each named fit, with its estimate of `term`: by default, the treatment's.

    The table prints as text or HTML, and `.to_frame()` gives its numbers.

    Examples:
        >>> from ipwsurv import compare, datasets, msm_cox
        >>> d = datasets.competing_events(seed=1)
        >>> fits = {"crude": msm_cox("D1 ~ A", data=d), "adjusted": msm_cox("D1 ~ A + V", data=d)}
        >>> list(compare(fits, "A").to_frame().index)
        ['crude', 'adjusted']
    """
    if (
        not isinstance(fits, Mapping)
        or not all(isinstance(f, Estimates) for f in fits.values())
        or not fits
    ):
        raise IpwsurvError('Give the fits by name, as in compare({"crude": a, "weighted": b}).')
    ours = [fit for fit in fits.values() if isinstance(fit, MsmFit)]
    if term is None and ours:
        term = chosen_term(max(ours, key=lambda fit: fit.weights is not None)._model, None)
    if absent := [name for name, fit in fits.items() if term not in fit.params.index]:
        raise IpwsurvError(
            f"Pass term=, a coefficient that every fit has; {absent[0]} lacks {term}."
        )
    names = {describe.ratio_name(fit._model) for fit in ours}
    ratio = None if None in names or not names else names.pop() if len(names) == 1 else "ratio"
    rows, notes = {}, []
    for name, fit in fits.items():
        plain, scaled = (fit.tidy(flag, alpha).loc[term] for flag in (False, ratio is not None))
        row = {ratio or "estimate": scaled["estimate"]}
        row |= {
            f"{percent(alpha)} lower": scaled["conf_low"],
            f"{percent(alpha)} upper": scaled["conf_high"],
        }
        row |= {"coef": plain["estimate"]} if ratio else {}
        row |= {
            "SE": plain["std_error"],
            "variance": "",
            "subjects": "",
            "rows": fit.nobs,
            "events": "",
        }
        if isinstance(fit, MsmFit):
            model = fit._model
            invalid = fit.vcov == "model" and model.outcome.source.weighted
            row["variance"] = fit.vcov + " (invalid)" * invalid
            if model.outcome.source.cohort.id is not None:
                row["subjects"] = fit.n_subjects
            if model.outcome.request.family == "binomial":
                row["events"] = fit.n_events
            notes.append(describe.title(model).partition("(")[2].rstrip(")"))
        rows[name] = row
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    frame = frame.loc[:, [(column != "").any() for _, column in frame.items()]]
    facts = (("Form", "; ".join(dict.fromkeys(notes))),) if notes else ()
    return Table(f"Estimates of {term}", frame, facts)
