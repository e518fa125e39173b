"""teffects ipw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_numbers, level_name
from ipwsurv.errors import IpwsurvError, check_choice, keeping_warnings
from ipwsurv.fitters.glm import Glm
from ipwsurv.formula.syntax import Expression
from ipwsurv.msm.result import MsmFit
from ipwsurv.msm.weighted_means import weighted_means
from ipwsurv.report.listings import stata as listing
from ipwsurv.report.listings.teffects import teffects_listing
from ipwsurv.report.listings.text import page
from ipwsurv.report.table import Listing, Printable
from ipwsurv.stata.language import STATA
from ipwsurv.stata.runner.coefficients import inference
from ipwsurv.stata.syntax import read_model
from ipwsurv.statements.design import statement_design
from ipwsurv.statements.fit import Statement, fit_statement
from ipwsurv.statements.sample import EstimationSample
from ipwsurv.weights.estimand import ESTIMANDS


@dataclass(frozen=True, eq=False, repr=False)
class TreatmentEffects(Printable):
    """The result of `teffects_ipw`, which prints Stata's listing.

    Attributes:
        params: The two estimates under Stata's names, such as `ATE:r1vs0.a` and `POmean:0.a`; then
            the treatment model's coefficients, such as `TME1:age`.
        covariance: That of `params`, which allows for the estimation of the weights.
        treatment_model: The fit that gave the weights, with the `sample` and its `notes`.
    """

    params: pd.Series
    covariance: pd.DataFrame
    treatment_model: MsmFit
    _variables: tuple[str, str]
    _levels: tuple[str, str]
    _statistic: str
    _link: str

    @property
    def nobs(self) -> int:
        """The number of rows in the fit."""
        return self.treatment_model.nobs

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), index=self.params.index)

    def summary(self, alpha: float = 0.05) -> Listing:
        """Stata's listing alone, without our notes.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            The listing.

        Examples:
            >>> import pandas as pd
            >>> from ipwsurv import stata
            >>> d = pd.DataFrame({"y": [1, 2, 4, 5], "a": [0, 0, 1, 1]})
            >>> "[90% Conf" in stata.teffects_ipw("y", "a", d).summary(0.1).text
            True
        """
        b, se = self.params.to_numpy()[:2], self.bse.to_numpy()[:2]
        numbers = np.column_stack(inference(b, se, None, alpha, ratio=False)).tolist()
        return teffects_listing(
            self._variables, self._levels, self._statistic, self._link, self.nobs, numbers, alpha
        )

    def _display(self) -> Listing:
        return page(self.summary().text, "\n".join(self.treatment_model.notes))


@keeping_warnings()
def teffects_ipw(
    outcome: str,
    treatment_model: str,
    data: Frame,
    *,
    link: str = "logit",
    statistic: str = "ate",
    if_: Column | None = None,
) -> TreatmentEffects:
    """The effect of a point treatment with two levels, by inverse-probability weighting.

    Each row is a subject. The standard errors allow for the estimation of the weights, as those of
    `msm_glm(vcov="adjusted")` do. As in Stata, a probability of treatment within 1e-5 of 0 or 1
    raises.

    Args:
        outcome: The outcome's column.
        treatment_model: Treatment and covariates, as in `"smokes i.race c.age##c.age"`, or a
            formula. The lower level of treatment is the control.
        data: The data set. Rows with a missing value are left out, with a note.
        link: That of the treatment model: `"logit"` or `"probit"`.
        statistic: The average effect `"ate"`, that in the treated `"atet"`, or the mean under each
            treatment `"pomeans"`.
        if_: The `if` qualifier, or a Series of True and False.

    Returns:
        The estimates, which print the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> d = pd.DataFrame({"y": [1, 2, 4, 5], "a": [0, 0, 1, 1]})
        >>> stata.teffects_ipw("y", "a", d).params.round(6).head(2).to_dict()
        {'ATE:r1vs0.a': 3.0, 'POmean:0.a': 1.5}
    """
    check_choice("link", link, ("logit", "probit"))
    check_choice("statistic", statistic, ("ate", "atet", "pomeans"))
    sample = EstimationSample(STATA, data, if_)
    outcome, parsed = sample.column(outcome, "outcome"), read_model(treatment_model, sample)
    response, name = parsed.formula.response, parsed.formula.response.label
    sample.require([Expression.column(outcome), response, *parsed.covariates])
    sample.check_finite(outcome, sample.panel.numbers(outcome))
    values = as_numbers(sample.values(response), name)
    levels = np.unique(values[sample.used]).astype(float)
    if len(levels) != 2 or levels[0] < 0 or (levels % 1).any():
        raise IpwsurvError(
            f"The treatment {name} must have two levels on the rows in use, each a whole number "
            f"from 0; it has {len(levels)}. For more, use ipw_weights and msm_glm."
        )
    control, treated = map(level_name, levels)
    fitter, y = Glm("binomial", link), values == levels[1]
    statement = Statement(f"stata.{link}", listing.logit, fitter, y, outcomes=(treated, control))
    fit = fit_statement(statement, sample, statement_design(parsed, sample))
    estimand = ESTIMANDS["ATT" if statistic == "atet" else "ATE"]
    estimates, covariance = weighted_means(fit, outcome, estimand)
    names = [f"POmeans:{control}.{name}", f"POmeans:{treated}.{name}"]
    change = np.eye(len(estimates))
    if statistic != "pomeans":
        names = [f"{statistic.upper()}:r{treated}vs{control}.{name}", f"POmean:{control}.{name}"]
        change[:2, :2] = [[-1, 1], [1, 0]]
    names += [f"TME{treated}:{term}" for term in fit.params.index]
    return TreatmentEffects(
        pd.Series(change @ estimates, names),
        pd.DataFrame(change @ covariance @ change.T, names, names),
        fit,
        (outcome, name),
        (sample.codebook.value(name, control), sample.codebook.value(name, treated)),
        statistic,
        link,
    )
