"""Several fits side by side, as in Table 1 of Hernán, Brumback and Robins (2000)."""

from collections.abc import Mapping

import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.models.estimates import Estimates, effect_of
from ipwsurv.models.term_rows import caution_notes, row_labels
from ipwsurv.report.table import Table, percent


def compare(
    fits: Mapping[str, Estimates], term: str | None = None, *, alpha: float = 0.05
) -> Table:
    """Set several fits' estimates of one coefficient side by side.

    Args:
        fits: The fits, by the names to show.
        term: The coefficient; by default the treatment's.
        alpha: Intervals have the level 1 - alpha.

    Returns:
        A table with a row for each fit. `.to_frame()` gives its numbers.

    Examples:
        >>> from ipwsurv import compare, datasets, msm_cox
        >>> d = datasets.competing_events(seed=1)
        >>> fits = {"crude": msm_cox("D1 ~ A", data=d), "adjusted": msm_cox("D1 ~ A + V", data=d)}
        >>> list(compare(fits, "A").to_frame().index)
        ['crude', 'adjusted']
    """
    valid = isinstance(fits, Mapping) and all(isinstance(f, Estimates) for f in fits.values())
    if not valid or not fits:
        raise IpwsurvError('Give the fits by name, as in compare({"crude": a, "weighted": b}).')
    overviews = [fit._overview() for fit in fits.values()]
    slopes = next(iter(fits.values())).params.index.drop(INTERCEPT, errors="ignore")
    term = term or next((b.treatment for b in overviews if b.treatment), next(iter(slopes), None))
    if absent := [name for name, fit in fits.items() if term not in fit.params.index]:
        raise IpwsurvError(f"Pass term=, a coefficient of every fit; {absent[0]} lacks {term}.")
    ratios = {overview.ratio for overview in overviews}
    ratio = None if None in ratios else ratios.pop() if len(ratios) == 1 else "ratio"
    rows = {}
    for (name, fit), overview in zip(fits.items(), overviews, strict=True):
        row = effect_of(fit, str(term), ratio is not None, alpha)
        rows[name] = {
            ratio or "estimate": row["estimate"],
            f"{percent(alpha)} lower": row["conf_low"],
            f"{percent(alpha)} upper": row["conf_high"],
            "coef": effect_of(fit, str(term), False, alpha)["estimate"] if ratio else "",
            "SE": row["std_error"],
            "variance": f"{overview.variance} (invalid)" if overview.invalid else overview.variance,
            "subjects": overview.subjects or "",
            "rows": fit.nobs,
            "events": overview.events or "",
        }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    frame = frame.loc[:, [(column != "").any() for _, column in frame.items()]]
    forms = "; ".join(dict.fromkeys(overview.form for overview in overviews if overview.form))
    notes = []
    for (name, fit), overview in zip(fits.items(), overviews, strict=True):
        if overview.modelled:
            notes.append(f"{name}: It models the probability of {overview.modelled}.")
        notes += [f"{name}: {note}" for note in caution_notes(fit._coefficients.rows, [term])]
    shown = row_labels(next(iter(fits.values()))._coefficients.rows).get(term, term)
    return Table(f"Estimates of {shown}", frame, (("Form", forms),) if forms else (), tuple(notes))
