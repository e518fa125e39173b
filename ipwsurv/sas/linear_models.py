"""PROC GLM and PROC REG."""

from functools import partial
from typing import TypedDict, Unpack, overload

import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_numbers
from ipwsurv.errors import IpwsurvError, check_choice, keeping_warnings
from ipwsurv.fitters.glm import Glm
from ipwsurv.msm.fitting import with_layout
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings import sas_linear as listing
from ipwsurv.report.listings.sas import genmod
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.report.table import Listing
from ipwsurv.sas.by_groups import ByGroups, each_group
from ipwsurv.sas.language import SAS
from ipwsurv.sas.model_options import complete_model
from ipwsurv.sas.sums_of_squares import LeastSquares
from ipwsurv.sas.syntax import ResponseOptions, read_model
from ipwsurv.statements.design import statement_design
from ipwsurv.statements.fit import Statement, fit_statement
from ipwsurv.statements.sample import EstimationSample, Names, Weight


class LinearOptions(TypedDict, total=False):
    """The keywords that `glm` and `reg` share, but `by`."""

    where: Column | None
    weight: Weight | None
    freq: Column | None
    noint: bool


@overload
def glm(
    model: str,
    data: Frame,
    *,
    class_: Names | None = None,
    by: None = None,
    **options: Unpack[LinearOptions],
) -> MsmFit: ...
@overload
def glm(
    model: str,
    data: Frame,
    *,
    class_: Names | None = None,
    by: Names,
    **options: Unpack[LinearOptions],
) -> ByGroups[MsmFit]: ...
def glm(
    model: str,
    data: Frame,
    *,
    where: Column | None = None,
    class_: Names | None = None,
    weight: Weight | None = None,
    freq: Column | None = None,
    noint: bool = False,
    by: Names | None = None,
) -> MsmFit | ByGroups[MsmFit]:
    """PROC GLM: least squares with CLASS variables, and sums of squares of Types I and III.

    Args:
        model: The MODEL statement, such as `"y = trt|site age"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        where: The WHERE statement, or a Series of True and False.
        class_: The CLASS statement. The last level is the reference, unless `ref=` names another.
        weight: The WEIGHT variable, or the result of `ipw_weights`. The variance stays model-based.
        freq: The FREQ variable: how many times each row counts.
        noint: Leave out the intercept.
        by: The BY variables. The data need not be sorted.

    Returns:
        The fit, which prints the listing; with `by`, a mapping from each group to its fit.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> d = pd.DataFrame({"y": [1, 2, 4, 5], "g": ["a", "a", "b", "b"]})
        >>> sas.glm("y = g", d, class_="g").params.round(6).to_dict()
        {'Intercept': 4.5, 'g a': -3.0}
    """
    fit = partial(_fit, "glm", model, data, class_, weight, freq, noint, False)
    return each_group(fit, data, where, by)


@overload
def reg(
    model: str, data: Frame, *, hcc: bool = False, by: None = None, **options: Unpack[LinearOptions]
) -> MsmFit: ...
@overload
def reg(
    model: str, data: Frame, *, hcc: bool = False, by: Names, **options: Unpack[LinearOptions]
) -> ByGroups[MsmFit]: ...
def reg(
    model: str,
    data: Frame,
    *,
    where: Column | None = None,
    weight: Weight | None = None,
    freq: Column | None = None,
    noint: bool = False,
    hcc: bool = False,
    by: Names | None = None,
) -> MsmFit | ByGroups[MsmFit]:
    """PROC REG: least squares on numeric variables.

    Args:
        model: The MODEL statement, such as `"y = age x1-x3"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        where: The WHERE statement, or a Series of True and False.
        weight: The WEIGHT variable, or the result of `ipw_weights`.
        freq: The FREQ variable: how many times each row counts.
        noint: Leave out the intercept.
        hcc: Use White's sandwich variance (HC0), which the listing shows beside the usual one.
        by: The BY variables. The data need not be sorted.

    Returns:
        The fit, which prints the listing; with `by`, a mapping from each group to its fit.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> d = pd.DataFrame({"y": [1, 2, 4, 5], "x": [0, 0, 1, 1]})
        >>> sas.reg("y = x", d).params.round(6).tolist()
        [1.5, 3.0]
    """
    fit = partial(_fit, "reg", model, data, None, weight, freq, noint, hcc)
    return each_group(fit, data, where, by)


def anova(fit: MsmFit, type: int = 3) -> pd.DataFrame:
    """PROC GLM's sums of squares for each effect of a linear model.

    Args:
        fit: The fit of `sas.glm` or `sas.reg`.
        type: 1 for sequential sums of squares, or 3 for SAS's Type III.

    Returns:
        A row for each effect and one for the error, with `df`, `ss`, `mean_square`, `f` and `p`.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> d = pd.DataFrame({"y": [1, 2, 4, 5], "x": [0, 0, 1, 1]})
        >>> sas.anova(sas.reg("y = x", d))["ss"].round(6).to_dict()
        {'x': 9.0, 'Error': 1.0}
    """
    check_choice("type", type, (1, 3))
    squares = LeastSquares(fit)
    if type == 3 and not squares.has_type_3:
        raise IpwsurvError("Type III needs SAS's syntax, with class_=. Write the model in that.")
    return pd.concat([squares.effects(type), squares.overall(False).loc[["Error"]]])


@keeping_warnings()
def _fit(
    name: str,
    model: str,
    data: Frame,
    class_: Names | None,
    weight: Weight | None,
    freq: Column | None,
    noint: bool,
    robust: bool,
    where: Column | None,
) -> MsmFit:
    check_choice("hcc", robust, (True, False))
    sample = EstimationSample(SAS, data, where)
    parsed, options = read_model(model, sample, class_, "glm")
    codings = {variable.coding for effect in parsed.effects or () for variable in effect}
    if options != ResponseOptions() or codings - {None, "glm"} or parsed.formula.offsets:
        raise IpwsurvError(
            f"PROC {name.upper()} takes no offset, PARAM= or options of the response. Use GENMOD."
        )
    parsed = complete_model(parsed, sample, weight, freq, None, noint)
    response = parsed.formula.response
    y, fitter = as_numbers(sample.values(response), response.label), Glm("gaussian", "identity")
    statement = Statement(f"sas.{name}", genmod, fitter, y, robust, student=True)
    fit = fit_statement(statement, sample, statement_design(parsed, sample))
    return with_layout(fit, partial(_glm_listing if name == "glm" else _reg_listing, fit))


def _glm_listing(fit: MsmFit, summary: ModelSummary) -> Listing:
    squares = LeastSquares(fit)
    kinds = (1, 3) if squares.has_type_3 else (1,)
    return listing.glm(summary, squares.tables(summary.alpha, kinds=kinds))


def _reg_listing(fit: MsmFit, summary: ModelSummary) -> Listing:
    return listing.reg(summary, LeastSquares(fit).tables(summary.alpha))
