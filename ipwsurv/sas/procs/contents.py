"""PROC CONTENTS."""

import re
from dataclasses import replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.listings.text import centred, page, sas_table
from ipwsurv.sas.formats.catalog import FormatName
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.step import ProcStep, SasProcedure

_LENGTHS = {"LIBNAME": 8, "MEMNAME": 32, "NAME": 32, "LABEL": 256, "FORMAT": 32, "INFORMAT": 32}


def _run(step: ProcStep) -> None:
    source, workspace = step.source, step.workspace
    if source.member == "_all_" or {"where", "obs", "firstobs"} & {*source.options}:
        raise IpwsurvError("PROC CONTENTS is supported for all the rows of one data set. Name it.")
    data = workspace.read(source)
    numbered = list(enumerate(data, 1))
    by_name = sorted(numbered, key=lambda pair: _by_suffix(pair[1].name))
    counts = [
        ("Data Set Name", str(source), "Observations", str(data.length)),
        ("Member Type", "DATA", "Variables", str(len(numbered))),
    ]
    sections = [centred("The CONTENTS Procedure"), sas_table("", [""] * 4, counts, left=4)]
    if "varnum" not in step.options and numbered:
        sections.append(_listed("Alphabetic List of Variables and Attributes", by_name))
    if {"varnum", "position"} & {*step.options} and numbered:
        sections.append(_listed("Variables in Creation Order", numbered))
    step.say(page(*sections))
    if "out" in step.options and numbered:
        rows = [
            {"LIBNAME": source.library.upper(), "MEMNAME": source.member.upper()}
            | _described(number, variable)
            | {"NOBS": data.length}
            for number, variable in by_name
        ]
        table = SasDataSet.of({name: [row[name] for row in rows] for name in rows[0]})
        sized = (replace(v, length=max(_LENGTHS.get(v.name, 8), v.length)) for v in table)
        step.output(step.options["out"], SasDataSet(sized))
    elif "out" in step.options:
        raise IpwsurvError(f"{source} has no variables for OUT= to describe.")


def _by_suffix(name: str) -> tuple[str, int]:
    """A name's sort key, by which x2 comes before x10."""
    stem = re.sub("[0-9]+$", "", name)
    return stem, int(name[len(stem) :] or -1)


def _listed(title: str, numbered: list[tuple[int, SasVariable]]) -> str:
    heads = ["#", "Variable", "Type", "Len", "Format", "Informat", "Label"]
    rows = [
        (str(at), v.name, "Char" if v.is_text else "Num", str(v.length), v.format, v.informat)
        + (v.label,)
        for at, v in numbered
    ]
    heads = [head if any(row[j] for row in rows) else "" for j, head in enumerate(heads)]
    return sas_table(title, heads, rows, left=len(heads))


def _described(number: int, variable: SasVariable) -> dict[str, object]:
    row: dict[str, object] = {
        "NAME": variable.name,
        "TYPE": 2 if variable.is_text else 1,
        "LENGTH": variable.length,
        "VARNUM": number,
        "LABEL": variable.label,
    }
    for name, stem, text in (
        ("FORMAT", "FORMAT", variable.format),
        ("INFORMAT", "INFORM", variable.informat),
    ):
        found = FormatName.of(text) if text else FormatName("", 0, 0)
        row |= {name: found.name, f"{stem}L": found.width or 0, f"{stem}D": found.decimals or 0}
    return row


PROCEDURES = [
    SasProcedure(
        "contents",
        _run,
        OptionList(
            "data= out= noprint varnum position", "short details nodetails directory centiles"
        ),
    )
]
