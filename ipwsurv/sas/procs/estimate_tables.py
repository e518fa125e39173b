"""A fit's estimates as data sets, for ODS OUTPUT and OUTEST=."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings.sas_sections import effect
from ipwsurv.sas.parameters import SasParameters
from ipwsurv.sas.procs.outputs import constant_text
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable

ESTIMATES = {"DF": "df", "Estimate": "estimate", "StdErr": "std_error"}
"""The first `columns` of a `parameter_table`."""


def parameter_table(
    fit: MsmFit,
    name: str,
    levels: Iterator[str],
    columns: Mapping[str, str],
    *,
    alpha: float = 0.05,
    zeros: Sequence[str] = (),
) -> SasDataSet:
    """ODS OUTPUT's table of estimates.

    Args:
        name: The column of effects, such as `Variable`.
        levels: Names for as many columns of levels as are needed, such as `ClassVal0`.
        columns: From SAS's names to `df`, `chi2`, `ratio`, or the columns of `fit.tidy()`.
        zeros: Those of the latter that, like the estimate, are 0 for a parameter not fitted.
    """
    labels = SasParameters(fit).labels
    table = fit.tidy(alpha=alpha)
    table = table.assign(df=1.0, chi2=table["statistic"] ** 2, ratio=np.exp(table["estimate"]))
    omitted = [label.name not in table.index for label in labels]
    table = table.reindex([label.name for label in labels])
    table.loc[omitted, ["df", "estimate", *zeros]] = 0.0
    found: dict[str, object] = {name: np.array([effect(label) for label in labels], dtype=object)}
    for j in range(max((len(label.levels) for label in labels), default=0)):
        texts = ["".join(label.levels[j : j + 1]) for label in labels]
        found[next(levels)] = np.array(texts, dtype=object)
    return SasDataSet.of(found | {sas: table[own].to_numpy() for sas, own in columns.items()})


def outest(fit: MsmFit, response: str, covout: bool, method: tuple[str, str]) -> SasDataSet:
    """OUTEST= of LOGISTIC or PHREG. `method` is the name and the text of its first column."""
    kind, name, estimates = estimate_columns(fit, response, covout)
    size, status = len(kind.values), "1 Warning" if fit.params.isna().any() else "0 Converged"
    offsets = specification_of(fit).formula.offsets
    return SasDataSet(
        [
            constant_text(*method, size),
            kind,
            constant_text("_STATUS_", status, size),
            name,
            *estimates,
            *(SasVariable(str(offset.name), np.eye(size)[0]) for offset in offsets),
            SasVariable("_LNLIKE_", np.full(size, fit.llf)),
        ]
    )


def estimate_columns(
    fit: MsmFit, name: str, covout: bool
) -> tuple[SasVariable, SasVariable, list[SasVariable]]:
    """`_TYPE_`, `_NAME_` and the parameters. The estimates' row is called `name`.

    Under COVOUT, a row of covariances follows for each parameter.
    """
    labels = SasParameters(fit).labels
    own = [label.name for label in labels]
    names = ["".join(name + (x or "") for name, x in label.parts) for label in labels]
    names = ["".join(c if c.isalnum() else "_" for c in name)[:32] for name in names]
    numbers = fit.params.reindex(own, fill_value=0.0).to_numpy()[None]
    if covout:
        covariance = fit.cov_params().reindex(index=own, columns=own, fill_value=0.0)
        numbers = np.vstack([numbers, covariance.to_numpy()])
    size = len(numbers)
    return (
        SasVariable.of("_TYPE_", np.array(["PARMS", *["COV"] * (size - 1)], dtype=object)),
        SasVariable.of("_NAME_", np.array([name, *names][:size], dtype=object)),
        [*map(SasVariable, names, numbers.T)],
    )
