"""PROC LOGISTIC and GENMOD, against SAS's printed numbers and other calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ipwsurv
from ipwsurv import IpwsurvError, IpwsurvWarning, msm_glm, sas

rng = np.random.default_rng(16)
N = 120
D = pd.DataFrame(
    {
        "id": np.arange(N) // 3,
        "x": rng.normal(size=N),
        "g": rng.choice(["a", "B", "c"], N),
        "s": np.arange(N) // 60,
        "h": rng.choice([2, 10], N),
        "f": rng.integers(1, 4, N),
        "w": rng.uniform(0.5, 2, N),
    }
)
D["y"] = (rng.random(N) < expit(D["x"])).astype(float)
D["z"] = D["x"] + rng.normal(size=N) + np.repeat(rng.normal(size=N // 3), 3)


def run(program, python=False, **data):
    session = sas.Session(data or {"d": D}, python=python)
    session.run(program)
    return session


def printed(session, *texts):
    for text in texts:
        assert text in " ".join(session.log.split())


def test_neuralgia(reference_data):
    s = run(
        """proc logistic; class Treatment Sex; model Pain = Treatment|Sex Age Duration;
        proc logistic; class Treatment Sex / param=ref; model Pain = Treatment Sex Age;
          contrast 'A vs B' Treatment 1 -1 / estimate=exp; ods output OddsRatios=odds;""",
        d=pd.read_csv(reference_data / "neuralgia.csv"),
    )
    printed(s, "Intercept 1 19.2236 7.1315 7.2661", "Treatment*Sex A F 1 -0.2010 0.5568 0.1304")
    printed(s, "Duration 1 0.00523 0.0333 0.0247", "SC 85.598 81.351", "Treatment 2 11.9886")
    printed(s, "Score 25.6812 7", "Percent Concordant 90.5 Somers' D 0.810", "875 c 0.905")
    printed(s, "Treatment B 1 3.7264 1.1339 10.8006", "B vs P 41.528 4.500 383.262")
    printed(s, "A vs B EXP 1 0.5784", "0.0932 3.5889 0.3455", "modeled is Pain=No")
    assert s.data["odds"]["OddsRatioEst"][0] == pytest.approx(24.022, abs=5e-4)


def test_normal_and_poisson_cases(reference_data):
    chd = pd.read_csv(reference_data / "chd.dat", sep=r"\s+")
    s = run(
        """proc genmod data=nor; model y = x / link=log;
        proc genmod data=chd; model cases = smoking personality bp / d=poisson offset=lpy;
        proc genmod data=polyps; class treat(ref='placebo'); model number = treat age / dist=poi;
        proc genmod data=chd; model cases = smoking personality bp / d=p offset=lpy pscale;
        proc genmod data=chd; model cases/py = smoking personality bp;""",
        nor=pd.read_csv(reference_data / "nor.csv"),
        chd=chd.assign(lpy=np.log(chd["py"])),
        polyps=pd.read_csv(reference_data / "polyps.csv", index_col=0),
    )
    printed(s, "x 1 0.3496 0.0206", "286.64", "1.8080 0.3196 1.2786 2.5566", "-32.1783", "72.6743")
    printed(s, "Intercept 1 -5.4202 0.1308", "1716.79", "21.2397", "497.3329", "99.5459")
    printed(s, "treat drug 1 -1.3591 0.1176", "133.46", "age 1 -0.0388 0.0060")
    printed(s, "-5.4202 0.1777", "Scale 0 1.3585", "Log Likelihood 269.4905")
    printed(s, "2 Nonevent 22934.5", "Deviance 12 21.4801", "22.3395", "-1363.1163", "99.5001")


def test_six_cities(reference_data):
    step = "proc genmod; class id; model y/one = ms age msxage / d=b; repeated subject=id / type="
    d = pd.read_csv(reference_data / "sixcity_long.csv").assign(one=1)
    s = run(f"{step}ind; {step}exch;", d=d)
    printed(s, "Intercept -1.9008 0.1191", "ms 0.3140 0.1878", "age -0.1413 0.0582")
    printed(s, "Intercept -1.9005 0.1191", "ms 0.3138 0.1878", "age -0.1412 0.0582")
    printed(s, "Correlation 0.3543845936")


def test_reference_of_the_response(reference_data):
    d = pd.read_csv(reference_data / "hero.csv.gz")
    s = run(
        """proc logistic; class EXPOSE(ref="0") MACE_OUTCOME(ref="0");
        model MACE_OUTCOME = EXPOSE; weight w;""",
        d=d.assign(w=1 / d["denom"].where(d["EXPOSE"] == 1, 1 - d["denom"])),
    )
    printed(s, "EXPOSE 1 vs 0 0.789 0.721 0.862")


def test_output_predicts_rows_that_were_not_fitted():
    d = D.copy()
    d.loc[0, "y"], d.loc[1, "w"], d.loc[2, "x"], d.loc[3, "h"] = np.nan, 0, np.nan, np.nan
    s = run(
        """proc logistic desc; class g; class h / param=ref; model y = x g; weight w;
        output out=o p=p stdxbeta=se lower=low predprobs=i;""",
        d=d,
    )
    o, same = (
        s.data["o"],
        msm_glm(
            "y ~ x + g", data=d[4:], family="binomial", weights="w", vcov="model", dialect="sas"
        ),
    )
    assert list(o)[len(d.columns) :] == [
        "_FROM_",
        "_INTO_",
        "IP_1",
        "IP_0",
        "_LEVEL_",
        "p",
        "se",
        "low",
    ]
    assert o["p"].isna().tolist() == [j == 2 for j in range(N)] and (o["_LEVEL_"] == 1).all()
    np.testing.assert_allclose(o["p"].dropna(), same.predict(d.drop(2)), rtol=1e-7)
    first = sas.estimate(
        s.fits[0], f"intercept 1 x {d.x[0]} g {+(d.g[0] == 'B')} {+(d.g[0] == 'a')}"
    )
    assert o["se"][0] == pytest.approx(first["std_error"].item())
    assert o["low"][0] == pytest.approx(expit(first["conf_low"].item()))


def test_stored_models_score_by_group():
    s = run(
        """proc logistic data=d outmodel=m outest=e covout noprint; by s; class g; model y = x g;
          output out=o p=p;
        proc logistic inmodel=m; by s; score data=new out=scored;""",
        d=D,
        new=D.assign(g=D["g"].mask(D.index == 5, "unseen")),
    )
    scored, by_group = s.data["scored"], sas.logistic("y = x g", D, class_="g", by="s")
    assert list(scored)[-4:] == ["F_y", "I_y", "P_0", "P_1"] and np.isnan(scored["P_0"][5])
    np.testing.assert_allclose(scored["P_0"].drop(5), s.data["o"]["p"].drop(5))
    last = s.data["e"].query("s == 1")[["Intercept", "x", "gB", "ga"]]
    np.testing.assert_allclose(last, np.vstack([by_group[1].params, by_group[1].cov_params()]))


def test_no_covariate_and_a_group_with_nothing_to_score():
    s = run("proc logistic desc; by s; model y = ; score data=d(obs=9) out=o clm;")
    assert s.data["o"]["P_1"].tolist() == pytest.approx([D["y"][:60].mean()] * 9)


def test_frequencies_are_repeated_rows():
    repeated = D.loc[D.index.repeat(D["f"])].reset_index(drop=True)
    fractions = D.assign(f=D["f"] + 0.9)
    for fit in (
        lambda d, **k: sas.logistic("y = x", d, weight="w", **k),
        lambda d, **k: sas.genmod("z = x", d, dist="normal", weight="w", **k),
    ):
        ours, plain = fit(fractions, freq="f"), fit(repeated)
        np.testing.assert_allclose(ours.tidy(), plain.tidy())
        assert (ours.nobs, ours.llf) == (plain.nobs, pytest.approx(plain.llf))
    table = D.groupby("h")["y"].agg(r="sum", n="size").reset_index()
    grouped, single = (
        run(f"proc logistic; model {left} = h;", d=d)
        for left, d in (("r/n", table), ("y(desc)", D))
    )
    assert grouped.log.partition("Model Fit")[2] == single.log.partition("Model Fit")[2]


def test_estimates_follow_the_order_of_class():
    s = run(
        """proc genmod; class h g; model z = g h g*h;
        estimate 'cell' intercept 1 h 0 1 g 1 g*h 0 0 0 1 / exp;
        estimate 'h' h 1 -1; estimate 'none' h 1; lsmeans h / diff;
        ods output Estimates=e ParameterEstimates=p Diffs=diffs;"""
    )
    means, e = D.groupby(["h", "g"])["z"].mean(), s.data["e"]
    expected = [means[10, "B"], np.exp(means[10, "B"]), (means[2] - means[10]).mean(), np.nan]
    np.testing.assert_allclose(e["LBetaEstimate"], expected)
    assert s.data["diffs"]["StdErr"].item() == pytest.approx(e["StdErr"][2])
    p = s.data["p"]
    assert p.iloc[9, :3].tolist() == ["h*g", "10", "B"] and p["Parameter"].iloc[-1] == "Scale"
    with pytest.raises(IpwsurvError, match="not estimable"):
        sas.contrast(s.fits[0], "g 1 0")


def test_no_intercept_gives_each_level_its_mean():
    fit = run("proc genmod; class g / descending; model z = g / noint;").fits[0]
    np.testing.assert_allclose(fit.params, D.groupby("g")["z"].mean()[["c", "a", "B"]])


def test_exchangeable_solves_its_equations():
    d = D.assign(w=1 + D["id"] % 3).drop([0, 4, 5])
    fit = sas.genmod("z = x", d, dist="normal", subject="id", type="exch", weight="w")
    x, e = np.column_stack([np.ones(len(d)), d["x"]]), (d["z"] - fit.predict()).to_numpy()
    pairs, r = (
        np.equal.outer(*[d["id"].to_numpy()] * 2) - np.eye(len(d)),
        e * d["w"].to_numpy() ** 0.5,
    )
    alpha = r @ pairs @ r / (pairs.sum() - 4) / (r @ r / (len(d) - 2))
    solved = np.linalg.solve(np.eye(len(d)) + alpha * pairs, x) * d[["w"]].to_numpy()
    influence = pd.DataFrame(solved * e[:, None] @ np.linalg.inv(x.T @ solved), d["id"])
    assert abs(influence.sum()).max() < 1e-5
    np.testing.assert_allclose(fit.bse, (influence.groupby("id").sum() ** 2).sum() ** 0.5, 1e-4)
    for feature in (fit.bootstrap, fit.risks, fit.to_statsmodels):
        with pytest.raises(IpwsurvError, match="exchangeable"):
            feature()


def test_default_distribution_warns():
    with pytest.warns(IpwsurvWarning, match="default-distribution"):
        sas.genmod("y = x", D)


@pytest.mark.parametrize(
    "step",
    [
        "proc logistic; class g h / param=ref; model y = x*x g h; freq f;",
        "proc genmod desc; class g id; model y = g|x / d=b; weight w; repeated subject=id;",
    ],
)
def test_python_call_repeats_the_fit(step):
    d = D.assign(x=D["x"].mask(D.index == 7))
    s, names = run(step, python=True, d=d), {"d": d, "msm_glm": msm_glm}
    exec(s.log[s.log.index("# In Python") :].partition("\n\n")[0], names)
    np.testing.assert_allclose(sorted(names["fit"].bse), sorted(s.fits[0].bse), 1e-4)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("genmod; model z = x; weight w; repeated subject=id / type=cs", "biases a marginal"),
        ("genmod; model z = x; repeated subject=id / type=ar(1)", "type"),
        ("genmod; model z = x; repeated subject=id; freq f", "FREQ"),
        ("genmod; model z = x; contrast 'a' x 1", "WALD"),
        ("genmod; model z = x; estimate 'a' x 1 2", "only 1 parameter"),
        ("genmod; model z = x / dist=gamma", "DIST"),
        ("genmod; model g = x", "text"),
        ("logistic; model y = g", "CLASS"),
        ("logistic; model g = x", "3 levels"),
        ("logistic; model y = x / selection=stepwise", "SELECTION"),
        ("logistic; class g / param=poly; model y = g", "REF, EFFECT or GLM"),
        ("logistic inmodel=d; score data=d", "no model"),
        ("logistic", "MODEL"),
    ],
)
def test_refusals(step, message):
    with pytest.raises(IpwsurvError, match=message):
        run(f"proc {step};")


def test_order_by_frequency_counts_each_row_as_freq_says():
    d = pd.DataFrame({"y": [0, 0, 0, 1, 0, 1], "a": list("uuuuvv"), "f": [1, 1, 1, 9, 10, 30]})
    s = run("proc logistic order=freq; class a / order=freq param=ref; model y = a; freq f;", d=d)
    assert s.fits[0].params.to_dict() == pytest.approx({"Intercept": np.log(3), "a v": 0}, abs=1e-3)
    with pytest.raises(IpwsurvError, match="rows that are not fitted"):
        run(
            "proc logistic; class a / order=data; model y = a; freq f;",
            d=d.iloc[[0, 4, 1, 3, 5]].assign(f=1, y=[np.nan, 0, 0, 1, 1]),
        )


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("proc logistic; model y = x; score data=d; score data=d;", "its own OUT="),
        ("proc genmod; model z = x; output out=o p=p; output out=O xbeta=q;", "its own OUT="),
        ("proc genmod; class g; model z = x; repeated subject=g / sorted;", "not together"),
        ("proc genmod; model z = x / noscale; repeated subject=id / type=cs;", "on the scale"),
        ("proc genmod; model z = x; weight f; repeated subject=f; format f 3.;", "a copy"),
        ("proc genmod; model z = x / offset=F; repeated subject=f; format f 3.;", "a copy"),
        ("proc genmod order=freq; class g; model y/f = g;", "ORDER=FREQ"),
    ],
)
def test_unsettled_forms_are_refused(program, message):
    with pytest.raises(IpwsurvError, match=message):
        run(program)


def test_a_fit_of_events_and_trials_does_not_pass_for_one_of_rows():
    (fit,) = run("proc genmod; model y/f = x;").fits
    np.testing.assert_allclose(fit.predict().groupby(level=0).first(), fit.predict(D))
    with pytest.raises(IpwsurvError, match="events/trials"):
        fit.bootstrap(2)


def test_a_program_s_fit_predicts_from_stored_values():
    s = run(
        """proc format; value swap 2='10' 10='2';
        proc logistic data=d; class g h; format h swap.; model y = g h / clodds=pl; units x=2;"""
    )
    np.testing.assert_allclose(s.fits[0].predict(D), s.fits[0].predict())
    printed(s, "All limits are Wald's", "is for one unit")
    with pytest.raises(IpwsurvError, match="has not seen"):
        s.fits[0].predict(D.assign(h=3))


@pytest.mark.parametrize(
    "step",
    ["logistic; model e/n = a", "genmod; model e/n = a", "logistic desc; model y = a; freq f"],
)
def test_a_fit_counts_frequencies_and_trials(step, tmp_path):
    d = pd.DataFrame({"a": [0, 0, 1, 1], "y": [0, 1, 0, 1], "f": [6, 2, 3, 4]})
    session = sas.Session({"d": d.assign(e=[1, 1, 3, 1], n=[3, 5, 4, 3])})
    session.run(f"proc {step}; run;")
    ipwsurv.save(session.fits[0], tmp_path / "fit.json")
    for fit in (session.fits[0], ipwsurv.load(tmp_path / "fit.json")):
        assert (fit.nobs, fit.n_subjects, fit.n_events) == (15, 15, 6)
