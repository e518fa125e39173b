"""The LSMEANS statement of PROC LOGISTIC and GENMOD."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import Label
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings import sas_estimates as listing
from ipwsurv.report.listings.sas_sections import effect
from ipwsurv.sas.estimates import checked_rows, effect_key, read_effect
from ipwsurv.sas.parameters import SasParameters
from ipwsurv.sas.procs.hypotheses import z_table
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import table_data_set
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.step import ByGroup, Clause, ClauseForm, ProcStep, located
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.scanner import Scanner

LSMEANS = ClauseForm(OptionList("diff|pdiff cl exp ilink alpha=", "e plots="), repeats=True)
"""How a procedure declares the statement."""


def least_squares_means(step: ProcStep, group: ByGroup, fit: MsmFit) -> None:
    """The linear predictor at each level, with other levels balanced and covariates at means."""
    for clause in step.all("lsmeans"):
        with located(clause.statement):
            parameters = SasParameters(fit)
            scanner = Scanner(clause.text, "LSMEANS", [], any_case=True)
            while not scanner.ended:
                cells = [parameters.labels[j] for j in read_effect(scanner, parameters.labels)]
                _tables(step, group, clause, parameters, cells)


def _tables(
    step: ProcStep, group: ByGroup, clause: Clause, parameters: SasParameters, cells: list[Label]
) -> None:
    fit, name, options = parameters.fit, effect(cells[0]), dict(clause.options)
    continuous, classes = effect_key(cells[0])
    if continuous or not classes or not parameters.glm_coded:
        raise IpwsurvError("LSMEANS takes effects of CLASS variables alone, under PARAM=GLM.")
    alpha = read_alpha(options, step.options)
    check_size(len(cells) ** (2 if "diff" in options else 1), len(parameters.labels))
    rows = checked_rows(parameters, _coefficients(parameters, cells), f"An LS-mean of {name}")
    levels = pd.DataFrame([dict(cell.parts) for cell in cells])

    def show(table_name: str, title: str, keys: pd.DataFrame, matrix: Array) -> None:
        numbers = z_table(fit, fit.contrast(matrix, False, alpha), alpha, options)
        table = pd.concat([keys, numbers.reset_index(drop=True)], axis=1)
        step.say(listing.z_estimates(title, table))
        table.insert(0, "Effect", name, allow_duplicates=True)
        step.table(table_name, lambda: table_data_set(table), group)

    show("LSMeans", f"{name} Least Squares Means", levels, rows)
    if "diff" in options and len(cells) > 1:
        options.pop("ilink", None)
        first, second = np.array(list(combinations(range(len(cells)), 2))).T
        sides = levels.take(first), levels.take(second).add_prefix("_")
        keys = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
        title = f"Differences of {name} Least Squares Means"
        show("Diffs", title, keys, rows[first] - rows[second])


def _coefficients(parameters: SasParameters, cells: list[Label]) -> Array:
    """A row for each cell, with a column for each parameter."""
    labels, means = parameters.labels, _covariate_means(parameters)
    rows = np.zeros((len(cells), len(labels)))
    for i, cell in enumerate(cells):
        at = dict(cell.parts)
        agree = [all(at.get(name, x) == x for name, x in label.parts) for label in labels]
        sizes = Counter(label.term for label, yes in zip(labels, agree, strict=True) if yes)
        for j in np.flatnonzero(agree):
            rows[i, j] = means[labels[j].term] / sizes[labels[j].term]
    return rows


def _covariate_means(parameters: SasParameters) -> dict[str, float]:
    """By term, the mean of the product of its continuous variables."""
    spec, means = specification_of(parameters.fit), dict[str, float]()
    uneven = spec.weights.weighted or spec.repeats is not None
    if spec.formula.offsets:
        raise IpwsurvError("LSMEANS is not supported with an offset. Use ESTIMATE.")
    for label in parameters.labels:
        if uneven and effect_key(label)[0]:
            raise IpwsurvError(
                "LSMEANS is not supported with weights or counts and a continuous covariate. Use "
                "ESTIMATE, with the value that you want for it."
            )
        means[label.term] = means.get(label.term, 0) + parameters.columns[label.name].mean()
    return means
