"""Functions and extended macro functions, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from ipwsurv import IpwsurvError, stata


def run(text, rows=1):
    session = stata.Session(pd.DataFrame({"x": np.arange(rows)}))
    session.run(text)
    return session.data


@pytest.mark.parametrize(
    "truth",
    [
        "round(4.5) == 5 & round(-4.5) == -4 & round(7, 5) == 5 & round(1.5, 0) == 1.5",
        "mi(round(.)) & mi(logit(1)) & invlogit(0) == .5 & mi(sign(.)) & comb(5, 2) == 10",
        "clip(5, ., 3) == 3 & mi(clip(., 1, 3)) & reldif(lnfactorial(4), ln(24)) < 1e-15",
        "recode(2, 1, 2, 3) == 2 & recode(9, 1, 2) == 2 & mi(recode(., 1, 2))",
        "irecode(2, 1, 2, 3) == 1 & mi(irecode(1, 3, 2)) & autocode(26, 4, 0, 100) == 50",
        "autocode(25, 4, 0, 100) == 25 & autocode(200, 4, 0, 100) == 100 & mi(autocode(., 4, 0, "
        "1))",
        "mdy(1, 1, 2020) == 21915 & mi(mdy(2, 30, 2020)) & mi(mdy(13, 1, 2020)) & mi(year(.))",
        "dow(0) == 5 & doy(-1) == 365 & week(-1) == 52 & quarter(-1) == 4 & day(-1) == 31",
        "tm(2020m3) == 722 & mofd(dofm(722)) == 722 & tq(1961q2) == 5 & dofc(-1) == -1",
        'date("1 January 2020", "DMY") == 21915 & date("20200101", "YMD") == 21915',
        'date("1/1/20", "MD20Y") == 21915 & date("1/1/60", "MDY", 2050) == 0',
        'mi(date("1/1/20", "MDY")) & mi(date("", "DMY")) & date("1960-01-02 10:30", "YMD#") == 1',
        "abs(invnormal(.975) - 1.959964) < 1e-6 & abs(normalden(1, 1, 2) - .19947114) < 1e-8",
        "abs(chi2tail(2, 2) - exp(-1)) < 1e-12 & abs(invttail(1, .25) - 1) < 1e-9",
        "abs(binomialtail(2, 1, .5) - .75) < 1e-12 & abs(Ftail(2, 2, 3) - .25) < 1e-12",
        'substr("abcdef", -3, 2) == "de" & substr("abc", 2, .) == "bc" & substr("a", 0, 1) == ""',
        'strlen("é") == 2 & ustrlen("é") == 1 & upper("éa") == "éA" & proper("o\'a b") == "O\'A B"',
        'subinstr("aaa", "a", "b", 2) == "bba" & word("a  b", -1) == "b" & mi(real("nan"))',
        'string(4, "%9.2f") == "4.00" & string(.) == "." & real(" 1e2") == 100',
        'real(".a") == .a & real(".b") > .a & real("a") == . & real("1e400") == .',
        'strmatch("a[b", "a[*") & regexm("I21.9", "^I2[0-5]\\.9+$|^x") & !regexm("ab", "^b|a$")',
        'c(N) == 1 & c(level) == 95 & mi(rnormal(.)) & mi(rbinomial(1, 2)) & !fileexists("none")',
    ],
)
def test_function(truth):
    assert run(f"generate out = {truth}")["out"][0] == 1


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        ('word count a "b c"', "2"),
        ('word 2 of a "b c"', "b c"),
        ("list a | b", "p q p r"),
        ("list a & b", "p"),
        ("list a - b", "q p"),
        ("list uniq a", "p q"),
        ("list b in a", "0"),
        ('list posof "q" in a', "2"),
        ('subinstr local a "p" "z", all', "z q z"),
        ("length local a", "5"),
        ("type x", "byte"),
        ("label (x) 3", "3"),
        ("display %4.2f 1/3", "0.33"),
    ],
)
def test_macro_function(function, expected):
    text = f'local a p q p\nlocal b r p\nlocal v : {function}\ngenerate out = "`v\'"'
    assert run(text)["out"][0] == expected


def test_each_row_has_its_own_draw():
    draws = (
        "runiform(1,3) rnormal(2,3) rbinomial(4,.5) rpoisson(2) rexponential(2) runiformint(1,3)"
    )
    data = run("\n".join(f"generate d{i} = {d}" for i, d in enumerate(draws.split())), 5000)
    assert np.allclose(data.drop(columns="x").mean(), 2, atol=0.15)


@pytest.mark.parametrize("call", ['regexm("a", "(a+)+b")', 'date("1", "hms")', "rnormal(1, 2, 3)"])
def test_refused(call):
    with pytest.raises(IpwsurvError):
        run(f"capture generate out = {call}")
