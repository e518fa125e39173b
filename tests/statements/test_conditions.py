"""where= and if_=: each language's rules, errors with their place, and fuzzing."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipwsurv import IpwsurvError
from ipwsurv.sas.language import SAS
from ipwsurv.stata.language import STATA
from ipwsurv.statements.sample import EstimationSample

DATA = pd.DataFrame(
    {
        "x": [-1, 0, 2, np.nan],
        "Y": pd.array([1, None, 2, None], dtype="Int64"),
        "small": np.array([100, 100, 1, 1], dtype=np.int8),
        "word": ["Yes", "No", None, "it's "],
        "day": pd.to_datetime(["1960-01-02", "2000-01-01", None, "2000-03-01"]),
        "order": [1, 2, 3, 4],
    },
    index=[9, 9, 1, 0],
)


def holds(language, text):
    return "".join(
        str(int(v)) for v in EstimationSample(language, DATA, None).holds(text, language.keyword)
    )


@pytest.mark.parametrize(
    ("call", "in_sas", "in_stata"),
    [
        ("floor(0.3/0.1)", 3, 2),
        ("int(0.7/0.1)", 7, 6),
        ("int(-0.7/0.1)", -7, -6),
        ("ceil(0.1*3*10)", 3, 4),
        ("ceil(1e-13)", 0, 1),
        ("floor(-1e-13)", 0, -1),
        ("(mod(0.3, 0.1) > 0)", 0, 1),
        ("mod(0.75, 0.5)", 0.25, 0.25),
        ("floor(1 - 1e-11)", 0, 0),
        ("ceil(1 + 1e-11)", 2, 2),
        ("floor(.)", ".", "."),
    ],
)
def test_only_sas_rounds_with_a_tolerance(call, in_sas, in_stata):
    assert holds(SAS, f"{call} = {in_sas}") == holds(STATA, f"{call} == {in_stata}") == "1111"


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("x < 0", "1001"),
        ("x", "1010"),
        ("not x", "0101"),
        ("X = .;", "0001"),
        ("x <= y or Y=.", "1111"),
        ("x = y", "0011"),
        ("x ne 0 AND x ^= 2 & x <> 5", "1001"),
        ("x gt 0 | x lt 0 and y eq 2", "0010"),
        ("-1 <= x < 2", "1100"),
        ("x in (-1, 2)", "1010"),
        ("x not in (0 .)", "1010"),
        ("x between 2 and 0 and order > 2", "0010"),
        ("x not between 0 and 2", "1001"),
        ("y is missing", "0101"),
        ("word is not null", "1101"),
        ("^missing(x)", "1110"),
        ("not (x = 0)", "1011"),
        ("1 / x = .", "0101"),
        ("x ** 0 = 1", "1110"),
        ("-2 ** 2 = -4 and 2 ** 3 ** 2 = 512", "1111"),
        ("mod(x, 3) = -1", "1000"),
        ("max(x, y) = 0", "0100"),
        ("small * small > 9000", "1100"),
        ("word = 'Yes' or word = 'it''s'", "1001"),
        ('word = " "', "0010"),
        ("day >= '01JAN2000'd or day = 1", "1101"),
        ("order<3", "1100"),
    ],
)
def test_sas(text, rows):
    assert holds(SAS, text) == rows


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("x > 0", "0011"),
        ("x", "1011"),
        ("!x", "0100"),
        ("x < .", "1110"),
        ("x<=Y | Y==.", "1111"),
        ("x ~= 0 & x != 2", "1001"),
        ("!x == 0", "1011"),
        ("x > 0 | x < 0 & Y == 2", "0011"),
        ("!missing(x, Y)", "1010"),
        ("mi(word)", "0010"),
        ("inlist(x, 0, .)", "0101"),
        ('inlist(word, "No", "Yes")', "1100"),
        ("inrange(x, 0, .)", "0110"),
        ("inrange(x, ., 0)", "1100"),
        ("-2^2 == -4 & 2^3^2 == 64 & 2^-1 == .5", "1111"),
        ("mod(x, 3) == 2", "1010"),
        ("ln(x) == .", "1101"),
        ("day < td(01feb2000)", "1100"),
        ("float(0.1) != 0.1", "1111"),
    ],
)
def test_stata(text, rows):
    assert holds(STATA, text) == rows


@pytest.mark.parametrize(
    ("language", "text", "message"),
    [
        (SAS, "x < )", "position 5. Expected a variable"),
        (SAS, "x < 1 and wrd", "position 11. The data have no column wrd. Did you mean word"),
        (SAS, "(x < 1", "position 7. Expected a closing bracket"),
        (SAS, "x == 1", "single ="),
        (SAS, "not x = 1", "position 1. .*Add brackets"),
        (SAS, "word = 1", "Text is used as a number"),
        (SAS, "word = 'a", "closing quote"),
        (SAS, "x = .A", "Special missing"),
        (SAS, "day = '31FEB2000'd", "Write a date"),
        (SAS, "__import__('os')", "position 1. .*not supported"),
        (SAS, "abs(1, 2)", "wrong number"),
        (STATA, "x = 1", "position 3. Stata compares with =="),
        (STATA, "y == 1", "Did you mean Y"),
        (STATA, "0 < x < 2", "position 7"),
        (STATA, "x > 0 and Y", "position 7. Expected an operator"),
        (STATA, "", "position 1"),
    ],
)
def test_errors_say_where(language, text, message):
    with pytest.raises(IpwsurvError, match=message):
        holds(language, text)


@pytest.mark.parametrize("language", [SAS, STATA])
def test_nesting_is_limited_but_length_is_not(language):
    for opening in ("(", "-", "~", "abs(", "-(", "2**" if language is SAS else "(2^"):
        with pytest.raises(IpwsurvError, match="nested over 30"):
            holds(language, opening * 5000 + "x")
    assert holds(language, " | ".join(["order > 3"] * 1200)) == "0001"


PIECES = "x Y word day small . .a 1 1e999 ( ) , ' \" 'a' + - * ** / ^ ! ~ & | = == < <= <> ; d"
PIECES += " not in is missing between and or inlist( inrange( mod( max( td( ſ ٣"
SOUP = st.lists(st.sampled_from(PIECES.split()), max_size=9).map(" ".join) | st.text(max_size=12)


@settings(max_examples=400)
@given(st.sampled_from([SAS, STATA]), SOUP)
def test_any_text_gives_rows_or_our_error(language, text):
    with contextlib.suppress(IpwsurvError):
        assert len(holds(language, text)) == len(DATA)


OPERATIONS = {
    "+": lambda a, b: a + b,
    "*": lambda a, b: a * b,
    "<": lambda a, b: a < b,
    ">=": lambda a, b: a >= b,
    "&": lambda a, b: a and b,
    "|": lambda a, b: a or b,
}
TREES = st.recursive(
    st.sampled_from(["x", "Y", ".", "0", "2"]),
    lambda inner: st.tuples(inner, st.sampled_from(list(OPERATIONS)), inner),
    max_leaves=8,
)


def written(tree):
    return tree if isinstance(tree, str) else f"({written(tree[0])} {tree[1]} {written(tree[2])})"


def by_hand(tree, row, missing):
    """One row's value, with None for missing."""
    if isinstance(tree, str):
        value = row.get(tree, np.nan if tree == "." else tree)
        return None if pd.isna(value) else float(value)
    a, sign, b = by_hand(tree[0], row, missing), tree[1], by_hand(tree[2], row, missing)
    if sign in "+*":
        return None if None in (a, b) else OPERATIONS[sign](a, b)
    filler = missing if sign in ("<", ">=") else missing > 0
    return float(bool(OPERATIONS[sign](*(filler if v is None else v for v in (a, b)))))


@settings(max_examples=150)
@given(TREES)
def test_agrees_with_a_row_by_row_reading(tree):
    for language, missing in ((SAS, -1e300), (STATA, 1e300)):
        values = [by_hand(tree, row, missing) for row in DATA.to_dict("records")]
        expected = "".join(str(int(missing > 0 if v is None else v != 0)) for v in values)
        assert holds(language, written(tree)) == expected
