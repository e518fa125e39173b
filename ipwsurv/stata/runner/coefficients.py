"""Coefficients under Stata's names: `e(b)`, `e(V)`, `r(table)`, and the spellings of `_b[]`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.errors import first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import CONSTANT, Label
from ipwsurv.models.inference import critical_value
from ipwsurv.report.listings.text import fixed, stata_general
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Estimation, Results, StataMatrix

_PART = re.compile(r"(?:(?:i?([0-9]{1,10})(?:bn|b)?o?|co?|o)\.)?(\w+)")
_TABLE = ("b", "se", "z", "pvalue", "ll", "ul", "df", "crit", "eform")


@dataclass(frozen=True, eq=False)
class CoefficientVector:
    """`e(b)` and `e(V)`. `df` is that of t and F, or None for z and chi-squared."""

    names: tuple[str, ...]
    values: Array
    covariance: Array
    df: float | None = None

    @classmethod
    def of(cls, results: Results) -> "CoefficientVector":
        """Those of any command that has left them in `e()`."""
        b, covariance = results.get("e", "b"), results.get("e", "V")
        if not isinstance(b, StataMatrix) or not isinstance(covariance, StataMatrix):
            raise StataError("last estimates not found", 301)
        df = results.values.get("df_r")
        return cls(
            b.columns, b.values[0], covariance.values, df if isinstance(df, int | float) else None
        )

    def matrices(self) -> dict[str, StataMatrix]:
        """`b` and `V`."""
        return {
            "b": StataMatrix(self.values[None], ("y1",), self.names),
            "V": StataMatrix(self.covariance, self.names, self.names),
        }

    def position(self, name: str, variables: Collection[str] = ()) -> int:
        """Where a coefficient is. Its `variables` may be abbreviated."""
        equation, _, term = "".join(name.split()).rpartition(":")
        wanted = parts_of(term, variables)
        for j, own in enumerate(self.names):
            own_equation, _, own_term = own.rpartition(":")
            first = equation == "#1" and own_equation == self.names[0].rpartition(":")[0]
            if (first or equation in ("", own_equation)) and (
                term == own_term or (wanted and wanted == parts_of(own_term))
            ):
                return j
        raise StataError(f"[{name}] not found. The model has {first_few(self.names, 12)}.", 111)

    def table(self, alpha: float, ratio: bool) -> StataMatrix:
        """`r(table)`."""
        b, se = self.values, np.sqrt(np.diag(self.covariance))
        rows = inference(b, np.where(se > 0, se, np.nan), self.df, alpha, ratio)
        same = np.nan if self.df is None else self.df, critical_value(alpha, self.df), ratio
        values = np.array([*rows, *(np.full(len(b), float(value)) for value in same)])
        names = tuple("t" if name == "z" and self.df else name for name in _TABLE)
        return StataMatrix(values, names, self.names)


@dataclass(frozen=True, eq=False)
class CoefficientEstimation(Estimation):
    """A last model that has `_b[]` and `_se[]`.

    Attributes:
        variables: Those of the data when it was fitted, for reading abbreviations.
    """

    vector: CoefficientVector
    variables: tuple[str, ...]

    def coefficient(self, name: str, *, se: bool = False) -> float:
        j = self.vector.position(name, self.variables)
        return float(np.sqrt(self.vector.covariance[j, j]) if se else self.vector.values[j])


def inference(b: Array, se: Array, df: float | None, alpha: float, ratio: bool) -> list[Array]:
    """The estimate, its standard error, z or t, the p-value and the limits."""
    with np.errstate(all="ignore"):
        z, margin = b / se, critical_value(alpha, df) * se
        tail = scipy.special.ndtr(-abs(z)) if df is None else scipy.special.stdtr(df, -abs(z))
        if ratio:
            return [np.exp(b), np.exp(b) * se, z, 2 * tail, np.exp(b - margin), np.exp(b + margin)]
    return [b, se, z, 2 * tail, b - margin, b + margin]


def inference_text(b: float, se: float, z: float, p: float, low: float, high: float) -> str:
    """A row of a table of coefficients, after its bar."""
    return (
        f"{stata_general(b):>11}{stata_general(se):>11}{fixed(z, 2):>9}{fixed(p, 3):>8}"
        f"{stata_general(low):>13}{stata_general(high):>12}"
    )


def parts_of(term: str, variables: Collection[str] = ()) -> list[tuple[str, int]]:
    """A term's variables in sorted order, each with its level, or -1 if it is continuous."""
    parts = []
    for piece in term.split("#"):
        if not (found := _PART.fullmatch(piece)):
            return []
        longer = [name for name in variables if name.startswith(found[2])]
        name = longer[0] if len(longer) == 1 and found[2] != "_cons" else found[2]
        parts.append((name, int(found[1] or -1)))
    return sorted(parts)


def stata_name(label: Label, bases: Sequence[tuple[str, str | None]], omitted: bool) -> str:
    """Such as `1.a#c.x`, `0b.a`, `o.x` or `0b.a#co.x`."""
    if label == CONSTANT:
        return "_cons"
    pieces, mark = [], "o" if omitted else ""
    for name, level in sorted(label.parts, key=lambda part: part[1] is None):
        if level is None:
            prefix = f"c{mark}" if len(label.parts) > 1 else mark
        else:
            prefix = level + ("b" if (name, level) in bases else mark)
        pieces.append(f"{prefix}.{name}" if prefix else name)
    return "#".join(pieces)
