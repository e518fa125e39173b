"""stcox."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.msm.result import MsmFit, listing_of
from ipwsurv.report.listings.text import page
from ipwsurv.stata import survival
from ipwsurv.stata.commands.after_stcox import basesurv
from ipwsurv.stata.commands.models import DISPLAY_OPTIONS, check_factors, read_variance, term_text
from ipwsurv.stata.commands.sts import complete_rows
from ipwsurv.stata.commands.stset import settings_of, weight_of
from ipwsurv.stata.commands.stsplit import episodes
from ipwsurv.stata.runner.coefficients import CoefficientEstimation
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.estimation import FittedModel, read_alpha, record_fit, show_fit
from ipwsurv.stata.runner.scope import values_on
from ipwsurv.stata.runner.varlist import ScriptScanner, one_variable, variable_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.stata.syntax import read_effects
from ipwsurv.statements.model import Effect

_TVC = "tvc_"


def stcox(workspace: Workspace, line: CommandLine) -> None:
    data, options, settings = workspace.data, line.options, settings_of(workspace.data)
    ratio, alpha = "nohr" not in options, read_alpha(line)
    if not line.text and "tvc" not in options:
        _replay(workspace, line, alpha, ratio)
        return
    effects, varying = _effects(data, line.text), _effects(data, options.get("tvc", ""))
    given, strata = _arguments(data, line), variable_list(data, options.get("strata", ""))
    names = [one_variable(data, v.name, numeric=True) for e in (*effects, *varying) for v in e]
    names += [*strata, *(given[key] for key in ("cluster", "offset") if key in given)]
    names += [settings["st_id"]] if "st_id" in settings else []
    rows, weights = complete_rows(workspace, line, names)
    check_factors(data, rows, [*effects, *varying])
    if not data["_d"][rows].any():
        raise IpwsurvError("There are no failures on the rows in use. Check failure() in stset.")
    frame = pd.DataFrame({name: data[name][rows] for name in ("_t0", "_t", "_d", *names)}, rows)
    if weight := weight_of(settings):
        given[weight[0]] = weight[1] if weight[1] in data.columns else "the weight"
        frame[given[weight[0]]] = weights
    given |= {"id": settings.get("st_id"), "strata": strata or None}
    terms, size, added = [term_text(effect) for effect in effects], len(frame), dict[str, str]()
    results = {"cmd2": "stcox", "strata": " ".join(strata), "texp": ""}
    if varying:
        if weight and weight[0] == "fw":
            raise IpwsurvError("tvc() with frequency weights is not supported. Use expand first.")
        results["texp"] = options.get("texp", "_t")
        frame, added = _split_at_failures(workspace, frame, varying, results["texp"])
        terms, given["id"] = [*terms, *added], given["id"] or "_record"
    elif "texp" in options:
        raise StataError("texp() only allowed with tvc()")
    refit = partial(_fitted, f"Surv(_t0, _t, _d) ~ {' '.join(terms)}", frame, given)
    with workspace.quietly(bool(varying)):
        model = record_fit(
            workspace,
            refit(ratio),
            "stcox",
            frame.index.to_numpy(),
            alpha=alpha,
            ratio=ratio,
            line=line,
            weight=weight,
            results={**results, "N": float(size)} if varying else results,
            predictors={"BASESurv": basesurv},
            refit=refit,
            renamed={name: f"tvc:{term}" for name, term in added.items()},
        )
    if not varying:
        return
    # After tvc() there is nothing to predict from, and the listing counts the unsplit records.
    workspace.set_estimation(CoefficientEstimation(model.results, model.vector, model.variables))
    layout, values = listing_of(model.fit, alpha)
    text = layout(replace(values, nobs=size)).text.removesuffix(page(values.footer()).text)
    workspace.say(f"\n{text.rstrip()}")
    workspace.remark(f"Variables that begin with {_TVC} are interacted with {results['texp']}.")


def _effects(data: Dataset, text: str) -> list[Effect]:
    return read_effects(ScriptScanner(text, data, "the model"))


def _fitted(model: str, frame: pd.DataFrame, given: dict[str, Any], ratio: bool) -> MsmFit:
    return survival.stcox(model, frame.reset_index(drop=True), nohr=not ratio, **given)


def _replay(workspace: Workspace, line: CommandLine, alpha: float, ratio: bool) -> None:
    model = workspace.estimation
    if {*line.options} - {"nohr", "level"} or line.condition or line.range:
        raise IpwsurvError("stcox without covariates is not supported. Use sts.")
    if not isinstance(model, FittedModel) or model.results.source != "stcox" or not model.refit:
        raise IpwsurvError("stcox can show again only the last Cox model, without tvc().")
    show_fit(workspace, model, model.refit(ratio), alpha, ratio)


def _arguments(data: Dataset, line: CommandLine) -> dict[str, Any]:
    """Those of `stata.stcox` for the ties, the variance and the offset."""
    options = line.options
    if "efron" in options and "breslow" in options:
        raise StataError("only one of breslow and efron may be specified")
    given = {"ties": "efron" if "efron" in options else "breslow"}
    cluster, robust = read_variance(data, line, None)
    if cluster:
        given["cluster"] = cluster
    if robust:
        given["vce"] = "robust"
    if "offset" in options:
        given["offset"] = one_variable(data, options["offset"])
    return given


def _split_at_failures(
    workspace: Workspace, frame: pd.DataFrame, varying: list[Effect], text: str
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The pieces, with a column for each term times `text`; and Stata's names of those terms."""
    cuts = np.unique(frame["_t"][frame["_d"] == 1])
    width = frame.shape[1] + len(varying)
    rows, interval = episodes(frame["_t0"].to_numpy(), frame["_t"].to_numpy(), cuts, width)
    pieces, edges = frame.iloc[rows].assign(_record=rows), np.r_[0, cuts, np.inf]
    pieces["_d"] *= pieces["_t"] <= edges[interval + 1]
    pieces["_t0"] = np.maximum(pieces["_t0"], edges[interval])
    pieces["_t"] = np.minimum(pieces["_t"], edges[interval + 1])
    times = Dataset(len(cuts), {"_t": DataColumn(cuts, "double")})
    try:
        factor = values_on(replace(workspace, data=times), text, np.arange(len(cuts)))
    except StataError as error:
        raise IpwsurvError(f"texp() must be a function of _t alone here: {error}") from None
    if factor.dtype == object or np.isnan(factor).any():
        raise IpwsurvError("texp() is not a number at every time of failure. Correct it.")
    factor, added = np.r_[factor, 0][interval], {}
    for variable, *others in varying:
        if (
            others
            or variable.reference is not None
            or (variable.coding and variable.rule != "first")
        ):
            raise IpwsurvError("tvc() takes variables and i.variable here. Generate other terms.")
        values = pieces[variable.name].to_numpy()
        columns = {"": values}
        if variable.coding:
            columns = {f"{level:.0f}": values == level for level in np.unique(values)[1:]}
        for level, column in columns.items():
            name = f"{_TVC}{variable.name}_{level}" if level else f"{_TVC}{variable.name}"
            if name in pieces:
                raise IpwsurvError(f"tvc() needs the name {name}, which is in use. Rename it.")
            pieces[name] = column * factor
            added[name] = f"{level}.{variable.name}" if level else variable.name
    return pieces, added


_STCOX = "STrata() EFRon BREslow NOHR vce() Robust CLuster() OFFset() Level() tvc() texp()"
COMMANDS = [
    Command("stcox", stcox, "if in", "", _STCOX, f"NOSHow {DISPLAY_OPTIONS}", "repeat"),
]
