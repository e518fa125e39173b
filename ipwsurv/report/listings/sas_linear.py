"""The listings of PROC GLM and PROC REG."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.formula.labels import Label
from ipwsurv.report.listings.sas_sections import effect, rows_used
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.report.listings.text import aligned, centred, fixed, page, sas_p, sas_table
from ipwsurv.report.table import Listing, percent

_SINGULAR = "NOTE: The model is not of full rank. Estimates marked B are not uniquely estimable."


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearTables:
    """A linear model's analysis of variance. `effects` has a table for each type of sum."""

    labels: Sequence[Label]
    overall: pd.DataFrame
    effects: Mapping[int, pd.DataFrame]
    parameters: pd.DataFrame
    r_square: float
    adjusted: float
    rmse: float
    mean: float
    variation: float


def glm(
    fit: ModelSummary, found: LinearTables, options: Collection[str] = ("solution", "clparm")
) -> Listing:
    """PROC GLM, under the `options` of its MODEL statement."""
    levels = [(name, str(len(c.levels)), " ".join(c.levels)) for name, c in fit.classes.items()]
    class_heads = ["Class", "Levels", "Values"]
    spread = [aligned([value], 7)[0] for value in (found.variation, found.rmse, found.mean)]
    heads = ["R-Square", "Coeff Var", "Root MSE", f"{fit.response} Mean"]
    sections = [
        centred("The GLM Procedure"),
        sas_table("Class Level Information", class_heads, levels) if levels else "",
        sas_table("", [], rows_used(fit)),
        f"Dependent Variable: {fit.response}",
        glm_sums(found.overall, "Source", "Sum of\nSquares"),
        sas_table("", heads, [(fixed(found.r_square, 6), *spread)], left=0),
        *(glm_sums(t, "Source", f"Type {'I' * kind} SS") for kind, t in found.effects.items()),
    ]
    if "solution" in options:
        table = found.parameters.set_axis([parameter_name(label) for label in found.labels])
        sections.append(glm_estimates(table, fit.alpha if "clparm" in options else None))
        sections.append(_SINGULAR if table["biased"].any() else "")
    return page(*sections, fit.footer())


def parameter_name(label: Label) -> str:
    """A parameter's effect and levels, such as `trt*visit A 2`."""
    return " ".join([effect(label), *label.levels])


def glm_sums(table: pd.DataFrame, source: str, head: str) -> str:
    """Sums of squares with their F tests."""
    cells = aligned([*table["ss"], *table["mean_square"]], 10, 8)
    return _sums("", [source, "DF", head, "Mean Square"], table, cells)


def glm_estimates(table: pd.DataFrame, alpha: float | None) -> str:
    """Parameters or ESTIMATE statements, with their limits if there is an `alpha`."""
    heads = ["Parameter", "Estimate", "", "Standard\nError", "t Value", "Pr > |t|"]
    marks = ["B" if biased else "" for biased in table.get("biased", [False] * len(table))]
    columns = [[*table.index], aligned(table["estimate"], 11, 9), marks]
    columns += [aligned(table["std_error"], 11, 8), *_t_cells(table)]
    if alpha is not None:
        heads += [f"{percent(alpha)} Confidence", "Limits"]
        columns += [aligned(table[name], 11, 9) for name in ("conf_low", "conf_high")]
    return sas_table("", heads, [*zip(*columns, strict=True)])


def reg(
    fit: ModelSummary,
    found: LinearTables,
    options: Collection[str] = ("clb",),
    name: str = "MODEL1",
) -> Listing:
    """PROC REG, under the `options` of the MODEL statement that has this `name`."""
    cells = [*map(_reg_number, [*found.overall["ss"], *found.overall["mean_square"]])]
    heads = ["Source", "DF", "Sum of\nSquares", "Mean\nSquare"]
    statistics = [
        ("Root MSE", _reg_number(found.rmse), "R-Square", fixed(found.r_square, 4)),
        ("Dependent Mean", _reg_number(found.mean), "Adj R-Sq", fixed(found.adjusted, 4)),
        ("Coeff Var", _reg_number(found.variation), "", ""),
    ]
    return page(
        centred(f"The REG Procedure\nModel: {name}\nDependent Variable: {fit.response}"),
        sas_table("", [], rows_used(fit)),
        _sums("Analysis of Variance", heads, found.overall, cells),
        sas_table("", [], statistics),
        _SINGULAR if found.parameters["biased"].any() else "",
        _reg_estimates(found.parameters, options, fit.alpha),
        fit.footer(),
    )


def reg_test(title: str, test: pd.Series, error_df: int, mse: float) -> str:
    """PROC REG's TEST statement."""
    cells = fixed(test.df, 0), _reg_number(test.mean_square), fixed(test.f, 2), sas_p(test.p)
    rows = [("Numerator", *cells), ("Denominator", str(error_df), _reg_number(mse), "", "")]
    return sas_table(title, ["Source", "DF", "Mean\nSquare", "F Value", "Pr > F"], rows)


def _reg_estimates(table: pd.DataFrame, options: Collection[str], alpha: float) -> str:
    df = [
        "B" if df and biased else f"{df:.0f}" for df, biased in table[["df", "biased"]].to_numpy()
    ]
    heads = ["Variable", "DF", "Parameter\nEstimate"]
    columns = [[*table.index], df, [*map(_reg_number, table["estimate"])]]
    kinds = {"": "", "hcc_": "Consistent\n"} if "hcc_t" in table else {"": ""}
    for prefix, head in kinds.items():
        heads += [f"{head}Standard\nError", "t Value", "Pr > |t|"]
        columns += [[*map(_reg_number, table[f"{prefix}std_error"])], *_t_cells(table, prefix)]
    more = {"standardized": "Standardized\nEstimate"} if "stb" in options else {}
    more |= {"inflation": "Variance\nInflation"} if "vif" in options else {}
    for prefix, head in kinds.items() if "clb" in options else ():
        more |= {f"{prefix}conf_low": f"{head}{percent(alpha)} Confidence"}
        more |= {f"{prefix}conf_high": "Limits"}
    columns += [[*map(_reg_number, table[name])] for name in more]
    return sas_table("Parameter Estimates", [*heads, *more.values()], [*zip(*columns, strict=True)])


def _reg_number(value: float) -> str:
    size = abs(value)
    return fixed(value, 0 if size == 0 or size >= 1e4 else 8 if size < 1e-3 else 5)


def _t_cells(table: pd.DataFrame, prefix: str = "") -> list[list[str]]:
    return [[fixed(t, 2) for t in table[f"{prefix}t"]], [*map(sas_p, table[f"{prefix}p"])]]


def _sums(title: str, heads: list[str], table: pd.DataFrame, cells: list[str]) -> str:
    """`cells` are the sums of squares, and then the mean squares."""
    rows = []
    for j, (name, df, _, mean_square, f, p) in enumerate(table.itertuples()):
        test = ["", ""] if np.isnan(f) else [fixed(f, 2), sas_p(p)]
        mean = "" if np.isnan(mean_square) else cells[len(table) + j]
        rows.append([name, fixed(df, 0), cells[j], mean, *test])
    return sas_table(title, [*heads, "F Value", "Pr > F"], rows)
