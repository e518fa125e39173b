"""The score test and the counterfactual times at any psi, for checking and for teaching."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError, is_number
from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.analysis import Analysis
from ipwsurv.snaft.equation import critical_statistic
from ipwsurv.snaft.specification import SearchRange

Psi: TypeAlias = float | Sequence[float] | Mapping[str, float] | pd.Series


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """The estimating function `U` at `psi`, its `variance`, and the test that psi is true.

    With one parameter these are numbers; with several, `psi` and `U` are Series and `variance` is
    a DataFrame. If every event is artificially censored, `statistic` and `pvalue` are NaN.
    """

    psi: float | pd.Series
    U: float | pd.Series
    variance: float | pd.DataFrame
    statistic: float
    df: int
    pvalue: float

    def __repr__(self) -> str:
        psi, U = (", ".join(f"{v:.4g}" for v in np.ravel(x)) for x in (self.psi, self.U))
        test = f"chi2({self.df}) = {self.statistic:.3f}, p = {self.pvalue:.4g}"
        return f"Score test of psi = {psi}: U = {U}; {test}"


def read_psi(psi: Psi, names: Sequence[str]) -> Array:
    """One value for each parameter, by name or in order."""
    if isinstance(psi, Mapping | pd.Series):
        values = [psi[name] for name in names] if set(psi.keys()) == set(names) else []
    else:
        values = list(np.ravel(np.array(psi, dtype=object)))
    if len(values) != len(names) or not all(map(is_number, values)):
        raise IpwsurvError(
            f"psi takes one finite number for each of {', '.join(names)}. For many values of psi, "
            "loop over them or use score_grid()."
        )
    return np.array(values, dtype=float)


def score_test(analysis: Analysis, psi: Array) -> ScoreTest:
    """The score test of one psi."""
    scores, names = analysis.equation.at(psi[None]), analysis.effect.names
    U, variance, statistic = scores.U[0], scores.covariance[0], float(scores.statistic[0])
    test = statistic, len(names), float(scipy.special.chdtrc(len(names), statistic))
    if len(names) == 1:
        return ScoreTest(psi.item(), U.item(), variance.item(), *test)
    frame = pd.DataFrame(variance, index=names, columns=names)
    return ScoreTest(pd.Series(psi, names), pd.Series(U, names), frame, *test)


def score_grid(analysis: Analysis, box: SearchRange, alpha: float) -> pd.DataFrame:
    """The score test at every grid point, indexed by psi."""
    names, points = analysis.effect.names, box.points()
    scores = analysis.equation.at(points)
    if len(names) == 1:
        frame = pd.DataFrame({"U": scores.U[:, 0]}, index=pd.Index(points[:, 0], name="psi"))
    else:
        index = pd.MultiIndex.from_arrays(list(points.T), names=names)
        frame = pd.DataFrame(scores.U, index=index, columns=[f"U[{name}]" for name in names])
    return frame.assign(
        statistic=scores.statistic,
        p_value=scipy.special.chdtrc(len(names), scores.statistic),
        rejected=scores.statistic > critical_statistic(alpha, len(names)),
    )


def counterfactuals(analysis: Analysis, psi: Array) -> pd.DataFrame:
    """The ingredients of U on each row, in the caller's order."""
    panel, kept = analysis.follow_up.panel, analysis.follow_up.kept
    fitted = analysis.nuisance.fitted
    trials, point = analysis.trials(np.arange(panel.length)), psi[None]
    columns = {
        "H": trials.H(point)[:, 0],
        "K": trials.K(point)[:, 0],
        "Delta": trials.delta(point)[:, 0],
        "W": fitted.weight,
        "residual": fitted.residual + 0.0,  # so that none prints as -0
    }
    restored = {k: panel.restore(np.where(kept, v, np.nan)).to_numpy() for k, v in columns.items()}
    restored["modelled"] = panel.restore(analysis.nuisance.modelled).to_numpy() == 1
    return pd.DataFrame(restored, index=panel.frame.index)
