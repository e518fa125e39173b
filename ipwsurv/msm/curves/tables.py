"""The tables of risks and their contrasts: the printed summary, and that for a journal."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.journal import INDENT, check_digits, with_interval
from ipwsurv.report.table import Table, percent

if TYPE_CHECKING:
    from ipwsurv.msm.curves.result import Risks, Times

FACTS = (
    "Model",
    "Competing",
    "Design",
    "Trial",
    "Population",
    "Left out",
    "Average",
    "Intervals",
    "Imputations",
)
"""The facts of the curves that go below their table."""


def summary_table(risks: "Risks", times: "Times", alpha: float) -> Table:
    """At each time, the risks and their contrasts with the first strategy."""
    line, label, (first, *others) = risks._line, risks._captions.label, risks._names
    rows = {str(name): risks._infer("risk", name, name, times, alpha) for name in risks._names}
    shown: dict[object, str] = {str(name): label(name) for name in risks._names}
    for name in others:
        for sign, quantity in (("-", "difference"), ("/", "ratio")):
            rows[f"{name} {sign} {first}"] = risks._infer(quantity, name, first, times, alpha)
            shown[f"{name} {sign} {first}"] = f"{label(name)} {sign} {label(first)}"
    frame = _by_time(rows, "risk")
    if line.scale.unit == "date":
        frame = frame.rename(index=line.scale.show, level=0)
    heads = ["estimate", "SE", f"{percent(alpha)} lower", f"{percent(alpha)} upper"]
    frame = frame.set_axis([*heads, *frame.columns[4:]], axis=1)
    notes = [f"Each risk runs through the row at that {line.name}."] if line.pooled else []
    return Table(risks._title, frame, risks._facts, (*notes, *risks.notes), _labels=shown)


def contrast_table(
    risks: "Risks", times: Array, reference: str, digits: int | None, scale: int, alpha: float
) -> Table:
    """A line for each time, with one for each strategy under it. `scale` is 100 for per cent."""
    if not len(times):
        raise IpwsurvError("times= is empty. Give at least one time, or leave it out.")
    check_choice("reference", reference, risks._names)
    check_digits(0 if digits is None else digits)
    line, level, label = risks._line, percent(alpha), risks._captions.label
    limits = ["estimate", f"{level} lower", f"{level} upper"]
    columns, numbers = ["estimate", "conf_low", "conf_high"], {}
    for name in risks._names:
        quantities = ("risk",) if name == reference else ("risk", "difference", "ratio")
        own = {q: risks._infer(q, name, reference, times, alpha)[columns] for q in quantities}
        numbers[name] = pd.concat({q: own[q].set_axis(limits, axis=1) for q in own}, axis=1)
    frame = _by_time(numbers, "strategy")

    heads = {"risk": "Risk", "difference": "Difference", "ratio": "Ratio"}
    if scale == 100:
        heads |= {"risk": "Risk, %", "difference": "Difference, % points"}
    heads = {q: f"{head} ({level} CI)" for q, head in heads.items() if q in frame}
    index, body = [], []
    for time, rows in frame.groupby(level=0):
        when, elapsed = f"{line.name} {line.scale.show(time)}", line.locate(np.array([time]))[1][0]
        if not line.pooled:
            index.append(f"At {when}")
        else:  # The row that begins at 12 ends a follow-up of 13.
            index.append(f"Through {when}" + (f": follow-up of {elapsed:g}" if elapsed > 0 else ""))
        body.append([""] * len(heads))
        for (_, name), row in rows.iterrows():
            index.append(INDENT + label(name))
            body.append([_cell(row, q, name == reference, digits, scale) for q in heads])
    cells = pd.DataFrame(body, pd.Index(index, name="Strategy"), list(heads.values()))
    through = f"Each risk runs through the end of the period at that {line.name}."
    notes = [through] if line.pooled else []
    facts = tuple(fact for fact in risks._facts if fact[0] in FACTS)
    labels: dict[object, str] = {n: label(n) for n in risks._names if isinstance(n, str)}
    if line.scale.unit == "date":
        labels |= {time: line.scale.show(time) for time in times}
    return Table(risks._title, frame, facts, (*notes, *risks.notes), {}, labels, cells)


def _by_time(frames: dict[str, pd.DataFrame], level: str) -> pd.DataFrame:
    frame = pd.concat(frames, names=[level]).swaplevel()
    return frame.iloc[np.argsort(frame.index.get_level_values(0), kind="stable")]


def _cell(row: pd.Series, quantity: str, reference: bool, digits: int | None, scale: int) -> str:
    ratio = quantity == "ratio"
    if reference and quantity != "risk":
        return "1 (reference)" if ratio else "0 (reference)"
    estimate, low, high = row[quantity] * (1 if ratio else scale)
    usual = 2 if ratio else 1 if scale == 100 else 3
    return with_interval(estimate, low, high, usual if digits is None else digits, ratio=ratio)
