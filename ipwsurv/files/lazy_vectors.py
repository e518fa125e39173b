"""R's lazy (ALTREP) vectors, which a file holds as a rule for their values, such as `5:1`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rdata.parser import RObject

_NA_BITS = 1954  # the low word of R's NA, by which it differs from NaN


def expanded(node: RObject) -> RObject:
    """The ordinary vector for a lazy one of base R. Any other node is returned as it is."""
    if node.info.type.name != "ALTREP":
        return node
    description, state, attributes = node.value
    symbol = description.value[0]
    kind = (symbol.referenced_object or symbol).value.value.decode()
    if kind in ("compact_intseq", "compact_realseq"):
        length, first, step = state.value
        values = first + step * np.arange(length)
        whole = kind == "compact_intseq"
        plain = _node(node, "INT", values.astype(int)) if whole else _node(node, "REAL", values)
    elif kind.startswith("wrap_"):
        plain = expanded(state.value[0])
    elif kind == "deferred_string":
        numbers, scipen = map(expanded, state.value)
        if numbers.info.type.name == "ALTREP":
            return node
        texts = _as_character(numbers.value, int(scipen.value[0]))
        if scipen.attributes is not None:  # options(OutDec=) was not a point
            mark = scipen.attributes.value[0].value[0].value.decode()
            texts = [text and text.replace(".", mark) for text in texts]
        plain = _node(node, "STR", [_node(node, "CHAR", t and t.encode()) for t in texts])
    else:
        return node
    return replace(plain, attributes=attributes)


def _node(like: RObject, kind: str, value: object) -> RObject:
    return replace(like, info=replace(like.info, type=type(like.info.type)[kind]), value=value)


def _as_character(numbers: np.ndarray, scipen: int) -> list[str | None]:
    if numbers.dtype.kind != "f":
        return [None if number is None else str(number) for number in numbers.tolist()]
    values = np.asarray(numbers, dtype=np.float64)
    pairs = zip(values.tolist(), values.view(np.uint64).tolist(), strict=True)
    return [None if x != x and bits % 2**32 == _NA_BITS else _text(x, scipen) for x, bits in pairs]


def _text(number: float, scipen: int) -> str:
    """Up to 15 significant digits, in fixed notation unless that is wider by more than `scipen`."""
    if not np.isfinite(number):
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}[str(number)]
    number += 0.0  # R prints no negative zero
    mantissa, exponent = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{number:.{max(decimals, 0)}f}", f"{mantissa.rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
