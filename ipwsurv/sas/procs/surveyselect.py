"""PROC SURVEYSELECT: samples with equal probabilities, with or without replacement."""

import math

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import centred, page, sas_table
from ipwsurv.sas.procs.levels import formatted_levels
from ipwsurv.sas.procs.numeric_options import positive_count
from ipwsurv.sas.procs.outputs import output_name
from ipwsurv.sas.runner.by_statement import read_by
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, stacked
from ipwsurv.sas.runner.options import OptionList, as_number, number_list
from ipwsurv.sas.runner.step import ClauseForm, ProcStep, SasProcedure
from ipwsurv.statements.columns import joint_ranks
from ipwsurv.statements.limits import MAX_LOOP, check_size, check_within

_METHODS = {"srs": "Simple Random Sampling", "urs": "Unrestricted Random Sampling"}
_LABELS = {
    "Selected": "Selection Indicator",
    "Replicate": "Sample Replicate Number",
    "NumberHits": "Number of Hits",
    "ExpectedHits": "Expected Number of Hits",
    "SelectionProb": "Probability of Selection",
    "SamplingWeight": "Sampling Weight",
}


def _select(step: ProcStep) -> None:
    """The rows are in the order of stratum, replicate, cluster and input."""
    options, data, workspace = step.options, step.data, step.workspace
    if (method := options.get("method", "srs").lower()) not in _METHODS:
        raise IpwsurvError(f"METHOD={method.upper()} is not supported. Only SRS and URS are.")
    if not data.length:
        raise IpwsurvError(f"{step.source} has no observations to select from.")
    replicates = positive_count(as_number(options.get("reps", "1"), "reps="), "REPS=")
    check_within(replicates, MAX_LOOP, "replicates")
    clause = step.one("strata")
    strata = read_by(clause.text if clause else "", data)
    starts = strata.starts(data, workspace.formats, str(step.source))
    seed = as_number(options.get("seed", "0"), "seed=")
    generator, parts, sizes, total = workspace.draw(seed), [], [], 0
    for at, members in enumerate(np.split(np.arange(data.length), starts[1:])):
        units = _units(step, members)
        count, order = int(units.max()) + 1, np.argsort(units, kind="stable")
        sizes.append(size := _sample_size(options, count, at, len(starts), method))
        rows, numbers, hits = [], [], []
        for replicate in range(1, replicates + 1):
            by_row = _hits(generator, count, size, method)[units[order]]
            copies = by_row if "outhits" in options else np.minimum(by_row, 1)
            copies = np.maximum(copies, 1) if "outall" in options else copies
            check_size(total := total + int(copies.sum()), len(data.names))
            rows.append(np.repeat(members[order], copies))
            hits.append(np.repeat(by_row, copies))
            numbers.append(np.full(len(rows[-1]), replicate))
        design = _design(step, method, np.concatenate(numbers), np.concatenate(hits), size / count)
        parts.append(_arranged(step, strata.names, np.concatenate(rows), design))
    step.output(output_name(options), stacked(parts))
    _describe(step, method, sum(sizes), replicates)


def _units(step: ProcStep, rows: Array) -> Array:
    """The sampling unit of each of a stratum's rows, from 0."""
    if not (names := step.variables("cluster")):
        return np.arange(len(rows))
    keys, formats = step.data.select(names).take(rows), step.workspace.formats
    codes = [formatted_levels(key, formats, "internal", missing=True).codes for key in keys]
    return joint_ranks(codes, len(rows))


def _sample_size(options: dict[str, str], units: int, at: int, strata: int, method: str) -> int:
    """The size of the sample in stratum `at`. A rate above 1 is a percentage, and rounds up."""
    if len(given := [name for name in ("sampsize", "samprate") if name in options]) != 1:
        raise IpwsurvError("PROC SURVEYSELECT needs either SAMPSIZE= or SAMPRATE=.")
    values = number_list(options[given[0]], f"{given[0]}=")
    if len(values) not in (1, strata):
        raise IpwsurvError(f"Give one {given[0].upper()}=, or one for each of the {strata} strata.")
    value = values[at % len(values)]
    if given == ["samprate"]:
        if not 0 < value <= 100:
            raise IpwsurvError("SAMPRATE= must be above 0, and at most 100.")
        value = max(math.ceil(units * (value / 100 if value > 1 else value) - 1e-9), 1)
    check_size(size := positive_count(value, "SAMPSIZE="), 1)
    if method == "srs" and size > units and "selectall" not in options:
        raise IpwsurvError(
            f"The sample size, {size}, is greater than the number of sampling units, {units}. "
            "Lower it, or add SELECTALL."
        )
    return min(size, units) if method == "srs" else size


def _hits(generator: np.random.Generator, units: int, size: int, method: str) -> Array:
    """How often each unit is drawn."""
    return np.bincount(generator.choice(units, size, replace=method == "urs"), minlength=units)


def _design(
    step: ProcStep, method: str, replicate: Array, hits: Array, fraction: float
) -> SasDataSet:
    """The variables that SAS adds under the step's options."""
    columns: dict[str, Array] = {}
    if "reps" in step.options:
        columns["Replicate"] = replicate
    if "outall" in step.options:
        columns["Selected"] = hits > 0
    if method == "urs":
        columns["NumberHits"] = hits
    if "stats" in step.options or step.one("strata"):
        columns["ExpectedHits" if method == "urs" else "SelectionProb"] = (hits > 0) * fraction
        columns["SamplingWeight"] = (hits > 0) / fraction
    variables = (
        SasVariable(name, v.astype(float), label=_LABELS[name]) for name, v in columns.items()
    )
    return SasDataSet(variables, len(hits))


def _arranged(step: ProcStep, strata: list[str], rows: Array, design: SasDataSet) -> SasDataSet:
    """The sampled rows with the design's variables, which replace any of the same name."""
    ids = step.variables("id")
    names = [*step.variables("cluster"), *ids] if ids else step.data.names
    sample = step.data.select(dict.fromkeys([*strata, *names])).take(rows)
    sample = sample.with_variables(design)
    leading = [name for name in design.names if name in ("Replicate", "Selected")]
    middle = [name for name in names if name not in design]
    order = [sample[name].name for name in (*strata, *leading, *middle, *design.names)]
    return sample.select(dict.fromkeys(order))


def _describe(step: ProcStep, method: str, size: int, replicates: int) -> None:
    rows = [["Selection Method", _METHODS[method]], ["Input Data Set", step.source.member.upper()]]
    if not step.one("strata"):
        rows.append(["Sample Size", str(size)])
    if "reps" in step.options:
        rows.append(["Number of Replicates", str(replicates)])
    if "reps" in step.options or step.one("strata"):
        rows.append(["Total Sample Size", str(size * replicates)])
    step.say(page(centred("The SURVEYSELECT Procedure"), sas_table("", [], rows)))


PROCEDURES = [
    SasProcedure(
        "surveyselect",
        _select,
        OptionList(
            "data= out= method|m= sampsize|n= samprate|rate= reps|rep= seed= outhits outall "
            "selectall stats noprint"
        ),
        {
            "strata|stratum": ClauseForm(OptionList()),
            "cluster|samplingunit": ClauseForm(OptionList(cosmetic="presorted")),
            "id": ClauseForm(),
        },
    )
]
