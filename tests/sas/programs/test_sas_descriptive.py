"""PROC MEANS, UNIVARIATE and FREQ, and the functions that share their numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, sas
from tests.statements.printed import row

NAN = np.nan
D = pd.DataFrame(
    {
        "g": [1, 1, 1, 2, 2, 2, NAN],
        "h": list("babaabb"),
        "x": [1, 2, 4, 8, NAN, 16, 32],
        "w": [1, 2, 1, 0, 1, 3, 1],
    }
)
CELLS = pd.DataFrame({"a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "n": [22, 39, 39, 113]})


def run(text, d=D):
    session = sas.Session({"d": d})
    session.run(text)
    return session


def made(text, d=D):
    return run(text, d).data["o"]


def test_every_type_in_order():
    o = made("proc summary data=d; class g h; var x; id w; output out=o mean= n= / autoname;")
    assert list(o) == ["g", "h", "w", "_TYPE_", "_FREQ_", "x_Mean", "x_N"]
    assert o["_TYPE_"].tolist() == [0, 1, 1, 2, 2, 3, 3, 3, 3]
    assert o["_FREQ_"].tolist() == [6, 3, 3, 3, 3, 1, 2, 2, 1]
    assert o["w"].tolist() == [3, 2, 3, 2, 3, 2, 1, 1, 3]
    assert_allclose(o["x_Mean"], [6.2, 5, 7, 7 / 3, 12, 2, 2.5, 8, 16])


@pytest.mark.parametrize(
    ("statements", "sums"),
    [
        ("class g h; types () g;", [31, 7, 24]),
        ("class g h; ways 1;", [10, 21, 7, 24]),
        ("class g / missing descending; ways 1;", [24, 7, 32]),
        ("class h / order=data; ways 1;", [53, 10]),
        ("class h / order=freq ascending; ways 1;", [10, 53]),
        ("by g notsorted; class h;", [7, 2, 5, 24, 8, 16, 32, 32]),
    ],
)
def test_classes(statements, sums):
    assert made(f"proc means noprint; {statements} output out=o sum(x)=s;")["s"].tolist() == sums


def test_default_rows():
    o = made("proc means noprint; where g = 1; weight w; output out=o;")
    assert o["_STAT_"].tolist() == ["N", "MIN", "MAX", "MEAN", "STD", "SUMWGT"]
    assert_allclose(o["x"], [3, 1, 4, 2.25, np.sqrt(4.75 / 2), 4])


@pytest.mark.parametrize(("vardef", "divisor"), [("df", 3), ("n", 4), ("wdf", 3), ("weight", 4)])
def test_weights_by_hand(vardef, divisor):
    d = pd.DataFrame({"x": [1, 2, 4, 9, 50], "w": [1, 2, 1, -1, NAN]})
    o = made(f"proc means vardef={vardef}; var x; weight w; output out=o var=v n=n q1=q;", d)
    found = sas.means("x", d, weight="w", vardef=vardef)
    assert_allclose(o.loc[0, ["v", "n", "q"]], [4.75 / divisor, 4, 1.5])
    assert_allclose([found[key] for key in ("variance", "n", "p25")], o.loc[0, ["v", "n", "q"]])


def test_a_limit_alone_is_one_sided():
    x = pd.Series([1.0, 2, 4, 9])  # R: t.test(x), and with alternative = "greater"
    assert sas.means(x, statistics="clm")["lclm"] == pytest.approx(-1.663204706)
    assert sas.means(x, statistics="lclm")["lclm"] == pytest.approx(-0.187840925)


def test_frequencies_are_repeated_rows():
    counted = sas.univariate("x", D, freq="w", class_="h", id="g", pctlpts=[37.5])
    repeated = sas.univariate("x", D.loc[D.index.repeat(D["w"])], class_="h", pctlpts=[37.5])
    pd.testing.assert_frame_equal(counted.to_frame(), repeated.to_frame())


@pytest.mark.parametrize(
    ("definition", "method"),
    [
        (1, "interpolated_inverted_cdf"),
        (3, "inverted_cdf"),
        (4, "weibull"),
        (5, "averaged_inverted_cdf"),
    ],
)
def test_percentile_definitions(definition, method):
    o = made(
        f"proc univariate noprint pctldef={definition}; var x; histogram x;"
        "output out=o pctlpts=0 37.5 50 100 pctlpre=p_ pctlname=low;"
    )
    assert list(o) == ["p_low", "p_37_5", "p_50", "p_100"]
    assert_allclose(o.loc[0], np.percentile(D["x"].dropna(), [0, 37.5, 50, 100], method=method))


def test_listings():
    log = run("proc means maxdec=1 mean nmiss; class g; var x; proc univariate; id h; var x;").log
    assert row(log, "2", "N Obs") == ["3", "12.0", "1"]
    assert row(log, "1", "Extreme") == ["b", "1", "2", "a", "2"]


def test_two_by_two_as_sas_printed_it():
    """The case two_by_two_freq, from CAMIS."""
    log = run("proc freq; weight n; tables a*b / chisq relrisk riskdiff;", CELLS).log
    function = sas.freq("a*b", CELLS, weight="n", options="chisq relrisk riskdiff")
    for listing in (log, function):
        assert row(listing, "Chi-Square")[1] == "2.3072"
        assert row(listing, "Likelihood Ratio Chi-Square")[1] == "2.2490"
        assert row(listing, "Continuity Adj. Chi-Square")[1] == "1.8261"
        assert row(listing, "Mantel-Haenszel Chi-Square")[1] == "2.2964"
        assert row(listing, "Two-sided Pr <= P") == ["0.1350"]
        assert row(listing, "Odds Ratio", "Value    95%") == ["1.6345", "0.8645", "3.0900"]
        assert row(listing, "Relative Risk (Column 1)") == ["1.4056", "0.9144", "2.1607"]
    assert function["rd1"] == pytest.approx(22 / 61 - 39 / 152)


def test_strata_as_in_the_manual():
    """The migraine trial of PROC FREQ's example of Cochran-Mantel-Haenszel statistics."""
    index = pd.MultiIndex.from_product([[0, 1]] * 3, names=["s", "a", "b"])
    d = pd.DataFrame({"n": [16, 11, 5, 20, 12, 16, 7, 19]}, index).reset_index()
    found = sas.freq("s*a*b", d, weight="n", options="cmh relrisk")
    printed = {"cmh": 8.3052, "common_or": 3.3132, "common_or_lower": 1.4456, "breslow_day": 1.4929}
    printed |= {"common_rr1": 2.1636, "common_rr1_upper": 3.7948, "common_rr2_lower": 0.4705}
    assert {key: round(found[key], 4) for key in printed} == printed
    assert found["odds_ratio"][0] == pytest.approx(16 * 20 / 55)


def test_out_data_sets():
    o = made("proc freq noprint; weight w; tables g*h / out=o outpct sparse;")
    assert list(o) == ["g", "h", "COUNT", "PERCENT", "PCT_ROW", "PCT_COL"]
    assert o["COUNT"].tolist() == [0, 1, 2, 2, 1, 3]
    assert_allclose(o["PCT_COL"], [NAN, NAN, 200 / 3, 40, 100 / 3, 60])
    o = made("proc freq order=freq; tables g h / out=o outcum;")
    assert o["h"].tolist() == ["b", "a"] and o["CUM_FREQ"].tolist() == [4, 7]


def test_ods_tables():
    data = run(
        "ods output onewayfreqs=a crosstabfreqs=b; proc freq data=d nlevels; tables g (g)*h; run;"
        "ods output summary=c; proc means data=d sum; class g; var x; run;"
    ).data
    assert data["a"]["CumPercent"].tolist() == [50, 100]
    assert data["b"]["Frequency"].tolist() == [1, 2, 3, 2, 1, 3, 3, 3, 6]
    assert data["c"]["x_Sum"].tolist() == [7, 24]


@pytest.mark.parametrize("d", [D[:0], D[:1], D.assign(x=NAN), D.assign(g=NAN), D.assign(w=0)])
def test_degenerate_data(d):
    log = run(
        "proc means data=d median clm; class g; var x; weight w; output out=o; run;"
        "proc univariate data=d; class g; var x; freq w; output out=o mode=m probs=p; run;"
        "proc freq data=d; weight w; tables x g*h w*g*h / chisq cmh relrisk out=o outpct; run;",
        d,
    ).log
    assert "nan" not in log


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("proc means; var h;", "character"),
        ("proc means skew; weight w;", "no SKEW with weights"),
        ("proc means; output out=o maxid(x(h))=m;", "MAXID is not supported"),
        ("proc means; output out=o; output out=o n=n;", "same OUT="),
        ("proc means; output = x;", "."),
        ("proc means; class g; types h;", "only the variables"),
        ("proc univariate; output out=o pctlpts=101 pctlpre=p;", "from 0 to 100"),
        ("proc freq; tables g*;", "asterisk"),
        ("proc freq; tables x*h / fisher;", "2 by 2"),
        ("proc freq; tables x*h / cmh;", "2 by 2"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(IpwsurvError, match=message):
        run(text)


def test_nobs_counts_rows_that_their_weight_leaves_out():
    program = "proc univariate noprint exclnpwgt; var x; weight w; output out=o n=n nobs=all;"
    assert made(program).iloc[0].tolist() == [5, 7]


@pytest.mark.parametrize("kind", ["date", "zoned", "day", "duration", "object"])
def test_the_trend_test_scores_dates_and_numbers_by_value(kind):
    """Mantel and Haenszel's statistic is (n - 1) r^2."""
    days, y = pd.Series([0, 0, 1, 1, 30, 30, 30, NAN]), [0, 0, 1, 0, 1, 1, 0, 1]
    elapsed = pd.to_timedelta(days, unit="D")
    dates = pd.Timestamp("2020-01-01") + elapsed
    columns = {"date": dates, "zoned": dates.dt.tz_localize("UTC"), "day": dates.dt.date}
    columns |= {"duration": elapsed, "object": days.astype(object)}
    result = sas.freq("a*y", pd.DataFrame({"a": columns[kind], "y": y}), options="chisq")
    assert_allclose(result["mh"], 6 * np.corrcoef(days[:7], y[:7])[0, 1] ** 2)


def test_blanks_before_the_bracket_of_a_summary_hide_no_other():
    o = made(f"proc sql; create table o as select sum{' ' * 20}(x)+n(w) as a from d;")
    assert o["a"].tolist() == [63 + 7]
