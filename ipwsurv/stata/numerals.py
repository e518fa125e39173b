"""Text read as numbers, as in a file of data."""

import re

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.missing import special_missing

_NUMERAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")


def numeral(text: str) -> float | None:
    """The number or the missing value that the text is, or None if it is neither."""
    text = text.strip()
    if _NUMERAL.fullmatch(text):
        value = float(text.lower().replace("d", "e"))
        return value if abs(value) < 2.0**1023 else np.nan
    if re.fullmatch(r"\.[a-z]", text):
        return special_missing(text[1])
    return np.nan if text in ("", ".") else None


def numerals(texts: Array) -> tuple[Array, Array]:
    """A column of texts as numbers, and whether each text could be read."""
    codes, levels = pd.factorize(texts)
    values = [numeral(text) for text in levels]
    readable = np.array([value is not None for value in values], bool)
    return np.array(values, float)[codes], readable[codes]
