"""Checks of terms that do not mean what they seem to, or that R would code otherwise."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.factors import Factor
from ipwsurv.formula.labels import Term
from ipwsurv.formula.syntax import is_condition
from ipwsurv.formula.terms import written

if TYPE_CHECKING:
    from ipwsurv.formula.design import Design

_SAMPLE_ROWS = 5_000


def warn_of_squares(factors: list[Factor], panels: Parts[Panel]) -> None:
    """Warn of each number that was multiplied by itself, unless two values leave no curve."""
    for factor in factors:
        numeric = factor.levels is None and factor.width == 1
        if numeric and len(set().union(*panels.collect(_three_values, factor))) > 2:
            x = written(factor.label) if factor.source.name else factor.label
            warn(
                f"In a formula, {x}*{x}, {x}:{x} and {x}^2 all mean {x} alone, as in R, so they "
                f"add no power of it. For the square, write I({x}^2).",
                "square-dropped",
            )


def _three_values(panel: Panel, factor: Factor) -> list[float]:
    x = evaluate(factor.source, panel, factor.memory)
    return np.unique(x[np.isfinite(x)])[:3].tolist()


def check_conditions(design: "Design", panels: Parts[Panel], rows: Parts[Array] | None) -> None:
    """A condition is one 0/1 column here. R adds a column for FALSE if the term's rest is absent.

    The two models are the same when other terms span that rest, or a Cox model's baseline does.
    """
    formula = design.formula
    baseline = {*formula.time_columns, *(name for s in formula.strata for name in s.columns)}
    for term in design.terms:
        for factor, full in term:
            if not (full and factor.levels is None and is_condition(factor.source.tree)):
                continue
            rest = tuple(part for part in term if part[0] is not factor)
            if formula.survival and all(set(f.source.columns) <= baseline for f, _ in rest):
                continue
            if not _spans(panels, design, rest, rows):
                raise IpwsurvError(
                    f"In {':'.join(f.label for f, _ in term)}, R would give {factor.label} a "
                    f"column for FALSE as well as one for TRUE. For both, write C({factor.label}) "
                    f"in its place. For TRUE alone, write as.numeric({factor.label})."
                )


def _spans(panels: Parts[Panel], design: "Design", rest: Term, rows: Parts[Array] | None) -> bool:
    """Whether the design's columns span those of `rest`, on a sample of the rows."""
    own = replace(design, intercept=design.intercept or design.formula.survival)
    other = replace(design, intercept=not rest, terms=(rest,) if rest else ())
    try:
        triangles = panels.collect(_triangle, own, other, rows)
    except IpwsurvError:  # The fit reports it, and counts all rows.
        return True
    x, y = (np.vstack(each) for each in zip(*triangles, strict=True))
    x, y = (m / np.maximum(np.abs(m).max(axis=0, initial=0), 1e-300) for m in (x, y))
    return bool(np.allclose(x @ np.linalg.lstsq(x, y, rcond=1e-12)[0], y, rtol=0, atol=1e-6))


def _triangle(panel: Panel, own: "Design", other: "Design", rows: Array | None) -> list[Array]:
    """Both designs' columns, rotated so that few rows hold them."""
    rows = np.arange(panel.length) if rows is None else rows
    rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    x, y = (part.matrix(panel, rows).dense().T for part in (own, other))
    return np.hsplit(np.linalg.qr(np.hstack([x, y]), "r"), [x.shape[1]])
