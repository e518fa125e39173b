"""Every procedure that a program may use."""

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.procs import (
    append,
    contents,
    datasets,
    formats,
    freq,
    genmod,
    glm,
    import_export,
    lifetest,
    logistic,
    means,
    phreg,
    printing,
    ranking,
    reg,
    sorting,
    sql,
    surveyselect,
    transpose,
    univariate,
)
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.step import SasProcedure

_MODULES = (
    *(genmod, glm, lifetest, logistic, phreg, reg),
    *(contents, formats, freq, means, printing, sql, univariate),
    *(append, datasets, import_export, ranking, sorting, surveyselect, transpose),
)

PROCEDURES: dict[str, SasProcedure] = {
    name: procedure
    for module in _MODULES
    for procedure in module.PROCEDURES
    for name in procedure.name.split("|")
}

GRAPHICS = (
    *("sgplot", "sgpanel", "sgscatter", "sgrender", "gplot", "gchart", "g3d", "gcontour"),
    *("greplay", "gslide", "plot", "chart", "template", "printto", "options", "odstext"),
    "document",
)
"""Procedures that only affect appearance."""


def procedure_name(statement: SasStatement) -> str:
    """The word after PROC, in lower case."""
    return "".join(statement.rest.lower().split()[:1])


def find_procedure(statement: SasStatement) -> SasProcedure:
    """The procedure that a PROC statement names."""
    if (name := procedure_name(statement)) not in PROCEDURES:
        raise IpwsurvError(
            f"PROC {name.upper()} is not supported. Pass it over with skip=[{name!r}], or "
            f"--skip {name}, if no later step needs its results."
        )
    return PROCEDURES[name]
