# %% [markdown]
# # The Stata commands of Fewell et al. (2004), one by one
#
# The paper (*Stata Journal*, 2004) estimates the effect of methotrexate on death among people
# with rheumatoid arthritis. Here each of its commands becomes a statement in Python, in the same
# order and with the same variable names, and then the analysis shrinks to three calls. The paper's
# two figures are causal diagrams, not plots of data.
#
# **The data are simulated.** The paper's cohort is not public, so nothing here reproduces its
# numbers. Rows marked "paper" are what it reports for the real patients, "ours" is the result on
# the simulated ones, and "truth" is the value that the simulator was given. The simulator was built
# to resemble the paper's cohort, so a likeness between the two is no evidence of anything.

# %%
import numpy as np
import pandas as pd

from ipwsurv import cumprod, datasets, ipw_weights, msm_cox, person_period, stata

d = datasets.methotrexate(seed=1)
true_ratio = np.exp(d.attrs["truth"]["effect"])
print(f"ours (simulated): {d['patkey'].nunique():,} patients, {len(d):,} months")
print("paper:            1,240 patients, 91,007 months")
print(f"True hazard ratio: {true_ratio:.2f}")

# %% [markdown]
# ## The data
#
# The paper's tables of variables fall into three groups. `dead`, `mtxspan` and `cens` are the
# outcome, treatment and censoring. Seven measurements change over time, and six of them have a copy
# from a year earlier (`_nd`). The rest describe the patient at baseline. With your own file, start
# from `read_data("cohort.dta")`.

# %%
CURRENT = "onprd2 i.dmrd i.haq i.gs i.esrc i.jc i.smokenow"
LAGGED = "onprd2_nd i.dmrd_nd i.haq_nd i.gs_nd i.esrc_nd i.jc_nd"
BASELINE = """onprd2_0 i.duration_0 i.age_0 i.year_0 i.dmrd_0 i.haq_0 i.gs_0 i.esrc_0 i.jc_0
    i.smoke_0 sex i.edu_0 rapos"""
groups = {"main": "dead mtxspan cens", "current": CURRENT, "lagged": LAGGED, "baseline": BASELINE}
for group, terms in groups.items():
    for name in terms.replace("i.", "").split():
        print(f"{group:9}{name:11}codes {np.unique(d[name].dropna()).astype(int).tolist()}")

# %% [markdown]
# **`list`** shows the last months of a patient who was censored, whose outcome is then missing, and
# of one who died.

# %%
censored, died = (d.loc[d[name] == 1, "patkey"].iloc[0] for name in ("cens", "dead"))
shown = pd.concat([d[d["patkey"] == censored].tail(6), d[d["patkey"] == died].tail(4)])
print(shown[["patkey", "cummonth", "dead", "mtxspan", "cens", "jc", "jc_nd", "jc_0"]])

# %% [markdown]
# ## Treatment weights: the denominator
#
# **`spbase`** (misprinted as `spbse`) makes the spline in time. The paper's knots are percentiles
# 5, 27.5, 50, 72.5 and 95 of its months. We keep them, and show our own percentiles for comparison.
#
# > **Trap: `spbase`'s knots are interior.** It adds two more, at the first and last month. So its
# > five knots give five columns beside `cummonth`, where five knots in `mkspline`, in SAS's
# > RCSPLINE or in `ns(cummonth, 5)` give three.

# %%
spline = stata.spbase(d["cummonth"], knots=[4, 25, 52, 90, 165], gen="spline")
d = d.join(spline)
print(list(spline), "with knots", spline.attrs["knots"], "\n")
print(stata.centile("cummonth", d, centile=[5, 27.5, 50, 72.5, 95]))

# %% [markdown]
# **`xi: logistic`** models starting treatment from all covariates, on the months up to and
# including the first treated one. `i.` needs no `xi:` here, and `_Ihaq_2` is called `2.haq`.
#
# > **Trap: the level that is modelled.** Stata models any value other than 0, so this is the chance
# > of starting. SAS would model the chance of not starting.

# %%
AT_RISK = "cummonth<=mtx1stcu | mtx1stcu==."
model = stata.logistic(f"mtxspan {CURRENT} {LAGGED} {BASELINE} cummonth spline*", d, if_=AT_RISK)
print(model.tidy(exponentiate=True).loc[["onprd2", "2.haq", "3.haq"]].round(4))

# %% [markdown]
# > **Trap: missing values in conditions.** `mtx1stcu` is missing for patients who never started.
# > To Stata a missing value is above every number, so the first half of the condition already keeps
# > them. In pandas, as in SAS, that half alone would lose them all.

# %%
print("Whole condition:     ", model.nobs)
print("First half, in Stata:", stata.summarize("cummonth", d, if_="cummonth<=mtx1stcu")["n"])
print("First half, in pandas:", (d["cummonth"] <= d["mtx1stcu"]).sum())

# %% [markdown]
# **`predict`** with `if e(sample)` saves the fitted probabilities. They are missing after the month
# of starting: on 37,006 rows in the paper.

# %%
d["pmtx"] = model.predict()
print(f"ours (simulated): {d['pmtx'].isna().sum():,} missing")

# %% [markdown]
# The first **`replace`** makes treatment certain on those later months. Its condition is false for
# a missing `mtx1stcu` in Stata and in pandas alike.

# %%
d.loc[d["cummonth"] > d["mtx1stcu"], "pmtx"] = 1

# %% [markdown]
# The second **`replace`** turns the chance of treatment into the chance of what happened.

# %%
d["pmtx"] = d["pmtx"] * d["mtxspan"] + (1 - d["pmtx"]) * (1 - d["mtxspan"])

# %% [markdown]
# **`sort`** puts each patient's months in order, which the next step relies on.

# %%
d = d.sort_values(["patkey", "cummonth"])

# %% [markdown]
# **`by patkey: replace`** multiplies each month by the one before, which makes a running product.

# %%
d["pmtx"] = cumprod(d["pmtx"], by=d["patkey"])

# %% [markdown]
# **`rename`** keeps it as `mtxdenom`.

# %%
d = d.rename(columns={"pmtx": "mtxdenom"})

# %% [markdown]
# **`summ, detail`** describes it. We print each such summary with the paper's below it.

# %%
PAPER = pd.DataFrame(
    {
        "mtxdenom": [0.0002996, 0.0372735, 0.5785145, 0.8852679, 0.9998104, 0.4944946, 0.3907536],
        "stabweightmtx": [0.0067794, 0.579341, 0.8884353, 0.9990956, 30.61479, 1.019517, 1.339553],
        "censdenom": [0.0034389, 0.4672786, 0.6622012, 0.822933, 0.9978794, 0.6308459, 0.2353487],
        "censweight": [0.3170074, 0.9569152, 0.995711, 1.026015, 3.794446, 0.9992465, 0.1126509],
    },
    index=["min", "p25", "p50", "p75", "max", "mean", "sd"],
)


def summ(name):
    summary = stata.summarize(name, d, detail=True)
    ours = summary.to_frame().loc[name, PAPER.index]
    print(summary, "\n")
    print(pd.DataFrame({"ours (simulated)": ours, "paper": PAPER[name]}).T.round(4))


summ("mtxdenom")

# %% [markdown]
# ## Treatment weights: the numerator
#
# **`xi: logistic`** fits the same months again, with only baseline covariates and time.

# %%
model = stata.logistic(f"mtxspan {BASELINE} cummonth spline*", d, if_=AT_RISK)

# %% [markdown]
# **`predict`** saves its probabilities.

# %%
d["pmtx"] = model.predict()

# %% [markdown]
# **`replace`** sets them to 1 after the month of starting.

# %%
d.loc[d["cummonth"] > d["mtx1stcu"], "pmtx"] = 1

# %% [markdown]
# **`replace`** takes the chance of what happened.

# %%
d["pmtx"] = d["pmtx"] * d["mtxspan"] + (1 - d["pmtx"]) * (1 - d["mtxspan"])

# %% [markdown]
# **`sort`** orders the rows again.

# %%
d = d.sort_values(["patkey", "cummonth"])

# %% [markdown]
# **`by patkey: replace`** forms the running product.

# %%
d["pmtx"] = cumprod(d["pmtx"], by=d["patkey"])

# %% [markdown]
# **`rename`** keeps it as `mtxnum`.

# %%
d = d.rename(columns={"pmtx": "mtxnum"})

# %% [markdown]
# **`gen`** divides one product by the other, for the stabilized treatment weight.

# %%
d["stabweightmtx"] = d["mtxnum"] / d["mtxdenom"]

# %% [markdown]
# **`summ, detail`** shows a mean near 1, and a far narrower range than that of `1 / mtxdenom`.

# %%
summ("stabweightmtx")

# %% [markdown]
# ## Censoring weights: the denominator
#
# The paper first explains its layout with one patient, who is seen for three months and is found to
# be lost in the fourth. Censoring and the outcome must move up a row, to stand beside the
# covariates that preceded them. `person_period` does that. With made-up chances of staying, the
# last column is the product that the weight divides by; the simulated cohort has this layout
# already.

# %%
visits = pd.DataFrame(
    {
        "id": 1,
        "month": [1, 2, 3, 4],
        "treat": [0, 0, 1, np.nan],
        "covar": [5, 7, 6, np.nan],
        "cens": [0, 0, 0, 1],
        "dead": [0, 0, 0, np.nan],
    }
)
moved = person_period(visits, "id", visit="month", event="dead", censored="cens", time="month")
moved["pnocens"] = [0.9, 0.8, 0.5]
moved["censden"] = cumprod(moved["pnocens"])
print(visits, moved, sep="\n\n")

# %% [markdown]
# **`xi: logistic`** models censoring on every month, from treatment and all covariates.

# %%
model = stata.logistic(f"cens mtxspan {CURRENT} {LAGGED} {BASELINE} cummonth spline*", d)

# %% [markdown]
# **`predict`** saves the chance of being censored.

# %%
d["pcens"] = model.predict()

# %% [markdown]
# **`replace`** turns it into the chance of staying.

# %%
d["pcens"] = 1 - d["pcens"]

# %% [markdown]
# **`sort`** orders the rows.

# %%
d = d.sort_values(["patkey", "cummonth"])

# %% [markdown]
# **`by patkey: replace`** forms the chance of having stayed so far.

# %%
d["pcens"] = cumprod(d["pcens"], by=d["patkey"])

# %% [markdown]
# **`rename`** keeps it as `censdenom`.

# %%
d = d.rename(columns={"pcens": "censdenom"})

# %% [markdown]
# **`summ, detail`** describes it.

# %%
summ("censdenom")

# %% [markdown]
# ## Censoring weights: the numerator
#
# **`xi: logistic`** models censoring without the current and lagged measurements.

# %%
model = stata.logistic(f"cens mtxspan {BASELINE} cummonth spline*", d)

# %% [markdown]
# **`predict`** saves the chance of being censored.

# %%
d["pcens"] = model.predict()

# %% [markdown]
# **`replace`** turns it into the chance of staying.

# %%
d["pcens"] = 1 - d["pcens"]

# %% [markdown]
# **`sort`** orders the rows.

# %%
d = d.sort_values(["patkey", "cummonth"])

# %% [markdown]
# **`by patkey: replace`** forms the running product.

# %%
d["pcens"] = cumprod(d["pcens"], by=d["patkey"])

# %% [markdown]
# **`rename`** keeps it as `censnum`.

# %%
d = d.rename(columns={"pcens": "censnum"})

# %% [markdown]
# **`gen`** divides the two, for the stabilized censoring weight.

# %%
d["censweight"] = d["censnum"] / d["censdenom"]

# %% [markdown]
# **`summ, detail`** shows that these weights stay close to 1.

# %%
summ("censweight")

# %% [markdown]
# **`gen`** multiplies the treatment and censoring weights into the final one.

# %%
d["stabweightcens"] = d["stabweightmtx"] * d["censweight"]

# %% [markdown]
# ## The outcome models
#
# **`xi: logistic`** first fits death on treatment and every covariate, without weights. Treatment
# affects the later measurements, so holding them fixed does not give its effect.

# %%
ordinary = stata.logistic(f"dead mtxspan {BASELINE} {LAGGED} {CURRENT} cummonth spline*", d)
print(ordinary)

# %% [markdown]
# The last **`xi: logistic`** is the marginal structural model. It has only baseline covariates,
# takes the weights as **`[pw=]`**, and has **`cluster()`** for the robust variance.

# %%
msm = stata.logistic(
    f"dead mtxspan {BASELINE} cummonth spline*", d, pw="stabweightcens", cluster="patkey"
)
print(msm)

# %% [markdown]
# The two hazard ratios, beside the paper's and the truth:

# %%
columns = ["estimate", "conf_low", "conf_high"]
ratios = {
    ("ordinary", "ours (simulated)"): ordinary.tidy(True).loc["mtxspan", columns].tolist(),
    ("ordinary", "paper"): [0.5574524, 0.3775331, 0.823115],
    ("weighted", "ours (simulated)"): msm.tidy(True).loc["mtxspan", columns].tolist(),
    ("weighted", "paper"): [0.4299443, 0.2449791, 0.7545629],
    ("", "truth"): [true_ratio, np.nan, np.nan],
}
print(pd.DataFrame(ratios, columns).T.round(3).to_string(na_rep=""))

# %% [markdown]
# ## The same in three calls
#
# Formulas write `i.haq` as `C(haq)`. With all seven of `spbase`'s knots, `rcs` spans the same
# curves. `dialect="stata"` brings Stata's small-sample factor, and its layout if you print the fit.


# %%
def terms(varlist):
    return " + ".join(f"C({x[2:]})" if x.startswith("i.") else x for x in varlist.split())


V = f"{terms(BASELINE)} + rcs(cummonth, knots={spline.attrs['knots']})"
L = f"{terms(CURRENT)} + {terms(LAGGED)}"

treatment = ipw_weights(f"mtxspan ~ {V}", f"mtxspan ~ {V} + {L}", d, "patkey", "cummonth")
censoring = ipw_weights(
    f"cens ~ mtxspan + {V}",
    f"cens ~ mtxspan + {V} + {L}",
    d,
    "patkey",
    "cummonth",
    kind="censoring",
)
fit = msm_cox(f"dead ~ mtxspan + {V}", treatment * censoring, cluster="patkey", dialect="stata")
print(fit.tidy(exponentiate=True).loc[["mtxspan"]].round(4))
fit.weights.plot().set_title("Stabilized weights, simulated cohort")

# %% [markdown]
# Both routes give the same weights, estimate and standard error.

# %%
np.testing.assert_allclose(fit.weights.weights, d["stabweightcens"], rtol=1e-7)
np.testing.assert_allclose(fit.params["mtxspan"], msm.params["mtxspan"], rtol=1e-7)
np.testing.assert_allclose(fit.bse["mtxspan"], msm.bse["mtxspan"], rtol=1e-7)
