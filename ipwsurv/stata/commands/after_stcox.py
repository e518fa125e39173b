"""estat phtest, and the baseline survival for predict."""

import numpy as np
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import life_tables as listing
from ipwsurv.stata.commands.sts import records_of
from ipwsurv.stata.commands.stset import settings_of, survival_rows, weight_of
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.estimation import FittedModel, column_of
from ipwsurv.stata.runner.results import Results, StataMatrix
from ipwsurv.stata.runner.varlist import variable_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.risk_sets import (
    TimesAtRisk,
    baseline_survival,
    life_table,
    members,
    schoenfeld,
)


def phtest(workspace: Workspace, line: CommandLine) -> None:
    """Grambsch and Therneau (1994), with the average information in place of that at each time."""
    model, data = workspace.last_estimation(), workspace.data
    if not isinstance(model, FittedModel) or not isinstance(model.spec.fitter, Cox):
        raise IpwsurvError("estat phtest must follow stcox without tvc().")
    if weight_of(settings_of(data)):
        raise IpwsurvError("estat phtest with weights is not supported.")
    if "plot" in line.options:
        workspace.remark("(ipwsurv: the plot is passed over)")
        workspace.r = Results("estat phtest, plot()")
        return
    rows, records, eta, stratum = _fitted_records(workspace, model)
    free = np.flatnonzero(np.diag(model.vector.covariance) > 0)
    variance = model.vector.covariance[np.ix_(free, free)]
    x = np.column_stack([column_of(model.labels[j], data)[rows] for j in free])
    efron = model.spec.fitter.ties == "efron"
    residuals = schoenfeld(records, x - x.mean(axis=0), np.exp(eta - eta.mean()), stratum, efron)
    name, time = _time_function(line, records)
    time, scaled = time - time.mean(), len(time) * residuals @ variance
    with np.errstate(all="ignore"):
        chi2 = (time @ scaled) ** 2 / (len(time) * np.diag(variance) * (time @ time))
        rho = time @ scaled / np.sqrt((time @ time) * len(time) * scaled.var(axis=0))
        total = float((time @ scaled) @ (time @ residuals) / (time @ time))
    table = np.full((len(model.labels), 4), [np.nan, np.nan, 1, np.nan])
    table[free] = np.column_stack([rho, chi2, np.ones(len(free)), scipy.special.chdtrc(1, chi2)])
    overall = np.array([total, len(free), scipy.special.chdtrc(len(free), total)])
    found: dict[str, float | StataMatrix] = dict(
        zip(("chi2", "df", "p"), overall.tolist(), strict=True)
    )
    names = model.vector.names if "detail" in line.options else ()
    if names:
        found["phtest"] = StataMatrix(table, names, ("rho", "chi2", "df", "p"))
    workspace.r = Results("estat phtest", found)
    workspace.say("\n" + listing.proportional_hazards(names, table[: len(names)], overall, name))


def _fitted_records(
    workspace: Workspace, model: FittedModel
) -> tuple[Array, TimesAtRisk, Array, Array]:
    """The rows of the last Cox model, with their times, x'b and strata."""
    data, (rows, weights) = workspace.data, survival_rows(workspace, CommandLine("stcox", ""))
    fitted = data.hidden.get("e(sample)", np.zeros(data.length))[rows] == 1
    records, rows = records_of(data, rows, weights).take(fitted), rows[fitted]
    eta = model.linear(data)[rows]
    if len(rows) != model.fit.sample.sum() or not np.isfinite(eta + records.stop).all():
        raise IpwsurvError("The data have changed since stcox. Fit the model again.")
    strata = variable_list(data, str(model.results.get("e", "strata")))
    return rows, records, eta, data.ranks(strata)[rows]


def basesurv(workspace: Workspace) -> Array:
    """The baseline survival at the end of each record of the last Cox model."""
    model, values = workspace.last_estimation(), np.full(workspace.data.length, np.nan)
    assert isinstance(model, FittedModel)
    rows, records, eta, stratum = _fitted_records(workspace, model)
    for own in members(stratum):
        values[rows[own]] = baseline_survival(records.take(own), eta[own])
    return values


def _time_function(line: CommandLine, records: TimesAtRisk) -> tuple[str, Array]:
    """Its name, and its value at each failure."""
    times = records.stop[records.failed]
    if "log" in line.options and "km" in line.options:
        raise StataError("only one of log and km may be specified")
    if "km" in line.options:
        curve = life_table(records, "failure", 0.05).set_index("time")["failure"]
        return "1 - Kaplan-Meier estimate", curve.loc[times].to_numpy()
    if "log" in line.options:
        return "Log of analysis time", np.log(times)
    return "Analysis time", times


_PLOT = (
    "BWidth() TItle() SUBtitle() note() XTItle() YTItle() XLABel() YLABel() YLIne() name() "
    "graphregion() MSIZe() MColor() Msymbol() SCHeme() LINEOPts() LEGend()"
)

COMMANDS = [
    Command(name, phtest, options="Detail log km plot()", cosmetic=_PLOT)
    for name in ("estat PHTest", "stphtest")
]
