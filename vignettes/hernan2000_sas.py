# %% [markdown]
# # The SAS program of Hernán, Brumback and Robins (2000), statement by statement
#
# The paper (*Epidemiology* 11:561-570) estimates the effect of zidovudine on the survival of men
# with HIV, and its appendix gives the SAS program. Here each statement becomes one in Python, in
# the same order and with the same variable names. Then come the paper's tables and figures, and
# last the same analysis in three calls.
#
# **The data are simulated.** The paper's cohort is not public, so nothing here reproduces its
# numbers. Columns marked "paper" are what it reports for the real men, "ours" is the result on the
# simulated ones, and "truth" is the value that the simulator was given. The simulator was built to
# resemble the paper's cohort, so a likeness between the two is no evidence of anything.

# %%
import numpy as np
import pandas as pd

from ipwsurv import compare, cumprod, datasets, ipw_weights, msm_cox, sas

main = datasets.zidovudine(seed=1)
true_effect = main.attrs["truth"]["effect"]
print(f"{main['ID'].nunique():,} men, {len(main):,} months, {main['D'].sum():.0f} deaths")
print(f"True rate ratio: {np.exp(true_effect):.2f}")

# %% [markdown]
# ## Before the program
#
# The file MAIN has a row for each man and month, and the program relies on its order, as after a
# `proc sort`. `A` is 1 from month `ZDV_M` on, `C` marks censoring and `D` death. With your own
# file, start from `read_data("main.sas7bdat")`.

# %%
main = main.sort_values(["ID", "MONTH"])

# %% [markdown]
# **`%RCSPLINE`** adds the three columns that, with `MONTH` itself, make a spline with five knots.
# The paper puts them at percentiles 5, 27.5, 50, 72.5 and 95, and reports months 23, 44, 71, 94
# and 100. We take the same percentiles of our months; to port a script, pass its list of knots.

# %%
spline = sas.rcspline(main["MONTH"], knots=5)
main = main.join(spline)
print(list(spline), "with knots", spline.attrs["knots"])

# %% [markdown]
# All five models have the baseline covariates and time, and two have the latest measurements too.
# The printed program has a few slips, which we correct: `PLATE` for `PLAT`, `day` for `MONTH`, and
# `scswgt` for `scwgt`.

# %%
BASELINE = """AGE_0 YEAR_01 YEAR_02 YEAR_03 CD4_01 CD4_02 CD8_01 CD8_02
    WBC_01 WBC_02 RBC_01 RBC_02 PLAT_01 PLAT_02 SYMPT_0"""
LATEST = "CD4_1 CD4_2 CD8_1 CD8_2 WBC_1 WBC_2 RBC_1 RBC_2 PLAT_1 PLAT_2 SYMPT AIDS"
TIME = "MONTH MONTH1-MONTH3"

# %% [markdown]
# ## Model 1: staying off zidovudine, given baseline
#
# **`proc logistic`**, with its **`where`** and **`model`** statements, fits the months up to and
# including the one in which a man started.
#
# > **Trap: the level that is modelled.** Without DESCENDING, SAS models the lowest level. This is
# > the chance that `A` is 0, so every sign is the opposite of what R or Stata would print.

# %%
model1 = sas.logistic(f"A = {BASELINE} {TIME}", main, where="MONTH <= ZDV_M or ZDV_M=.")
print(model1)

# %% [markdown]
# > **Trap: missing values in conditions.** `ZDV_M` is missing for men who never started. To SAS a
# > missing value is below every number, so the second half of the condition is what keeps them.
# > Without it they would all be lost, as they would in pandas. Stata would keep them.

# %%
print("Whole condition:", sas.means("MONTH", main, where="MONTH <= ZDV_M or ZDV_M=.")["n"])
print("First half only:", sas.means("MONTH", main, where="MONTH <= ZDV_M")["n"])

# %% [markdown]
# **`output`** saves the fitted probabilities as `pzdv_0`. They are missing outside the `where`.

# %%
pzdv_0 = model1.predict()

# %% [markdown]
# ## Model 2: staying off zidovudine, given the latest measurements too
#
# The second **`proc logistic`** has the same **`where`** and a longer **`model`**. Names may be in
# any letter case. A man with a low CD4 count or with AIDS is less likely to stay off treatment.

# %%
model2 = sas.logistic(f"A = {BASELINE} {LATEST} {TIME}", main, where="MONTH <= ZDV_m or ZDV_M=.")
print(model2.tidy().loc[["CD4_1", "CD4_2", "AIDS"]].round(4))

# %% [markdown]
# Its **`output`** statement saves `pzdv_w`.

# %%
pzdv_w = model2.predict()

# %% [markdown]
# ## Model 3: staying uncensored, given baseline and treatment
#
# The third **`proc logistic`** uses every month, and its **`model`** is for `C` = 0.

# %%
model3 = sas.logistic(f"C = A {BASELINE} {TIME}", main)

# %% [markdown]
# Its **`output`** statement saves `punc_0`.

# %%
punc_0 = model3.predict()

# %% [markdown]
# ## Model 4: staying uncensored, given the latest measurements too
#
# The fourth **`proc logistic`** adds them to the **`model`**.

# %%
model4 = sas.logistic(f"C = A {BASELINE} {LATEST} {TIME}", main)

# %% [markdown]
# Its **`output`** statement saves `punc_w`.

# %%
punc_w = model4.predict()

# %% [markdown]
# ## The data step
#
# **`data`**, **`merge`** and **`by`** gather the four sets of probabilities in `main_w`. Ours
# already carry the index of `main`, so there is nothing to match.

# %%
main_w = main.assign(pzdv_0=pzdv_0, pzdv_w=pzdv_w, punc_0=punc_0, punc_w=punc_w)

# %% [markdown]
# **`if first.id`** restarts four products at 1 for each man, and **`retain`** carries them from one
# row to the next. `cumprod` with `by=` does both.

# %%
by_id = main_w["ID"]

# %% [markdown]
# The assignments to **`k2_0`** and **`k2_w`** multiply up the chances of staying uncensored. Names
# that end in `_0` belong to the numerator of the weights, and those in `_w` to the denominator.

# %%
main_w["k2_0"] = cumprod(main_w["punc_0"], by=by_id)
main_w["k2_w"] = cumprod(main_w["punc_w"], by=by_id)

# %% [markdown]
# The **`if`** branch is for months before a man starts, if he ever does. The month's factor is the
# chance of staying off.

# %%
off = (main_w["ZDV_M"] > main_w["MONTH"]) | main_w["ZDV_M"].isna()
factor = main_w[["pzdv_0", "pzdv_w"]].where(off)

# %% [markdown]
# The **`else if`** branch is for the month in which he starts. The factor is the chance of that.

# %%
starts = main_w["ZDV_M"] == main_w["MONTH"]
factor[starts] = 1 - main_w.loc[starts, ["pzdv_0", "pzdv_w"]]

# %% [markdown]
# The **`else`** branch leaves the products unchanged afterwards, which is a factor of 1. With the
# three branches settled, we can form **`k1_0`** and **`k1_w`**.

# %%
factor[~off & ~starts] = 1.0
main_w["k1_0"] = cumprod(factor["pzdv_0"], by=by_id)
main_w["k1_w"] = cumprod(factor["pzdv_w"], by=by_id)

# %% [markdown]
# **`stabw`** is the stabilized weight: both numerators over both denominators.

# %%
main_w["stabw"] = (main_w["k1_0"] * main_w["k2_0"]) / (main_w["k1_w"] * main_w["k2_w"])

# %% [markdown]
# **`nstabw`** is the weight without numerators. A `proc univariate` of the stabilized ones is not
# part of the program, but is wise: their mean should be near 1.

# %%
main_w["nstabw"] = 1 / (main_w["k1_w"] * main_w["k2_w"])
print(sas.univariate(main_w["stabw"].round(8)))

# %% [markdown]
# ## The marginal structural model
#
# **`proc genmod`** fits the weighted pooled logistic model. Each of its statements is an argument:
# **`class`** declares the identifier, **`model`** gives the terms with the link and distribution,
# **`scwgt`** names the weight, and **`repeated`** asks for standard errors that are robust to the
# repeated rows of each man.
#
# > **Trap: GENMOD's sign.** The program has no DESCENDING. GENMOD's manual of 1999 says that it
# > models the highest level, but today's SAS models the lowest, and so does `sas.genmod`. Run
# > unchanged, the program now models survival and gives the reciprocal of the rate ratio.

# %%
options = {
    "class_": "id",
    "link": "logit",
    "dist": "bin",
    "weight": "stabw",
    "subject": "ID",
    "type": "ind",
}
as_printed = sas.genmod(f"D = A {BASELINE} {TIME}", main_w, **options)
msm = sas.genmod(f"D = A {BASELINE} {TIME}", main_w, **options, descending=True)
print(f"Without DESCENDING: {np.exp(as_printed.params['A']):.3f}")
print(f"With it:            {np.exp(msm.params['A']):.3f}\n")
print(msm)

# %% [markdown]
# ## Table 1: unweighted and weighted rate ratios
#
# The unweighted models make the drug look harmful, because the sickest men were the ones who
# started it. The model-based intervals under weights are too narrow, and are there only to show
# that. `msm_cox` takes formulas, in which `ns(MONTH, 5)` is the spline from above.

# %%
V = " + ".join([*BASELINE.split(), "ns(MONTH, 5)"])
L = " + ".join(LATEST.split())
rows = {"data": main_w, "id": "ID", "time": "MONTH"}
table1 = compare(
    {
        "Unadjusted": msm_cox("D ~ A + ns(MONTH, 5)", **rows),
        "Baseline covariates": msm_cox(f"D ~ A + {V}", **rows),
        "Stabilized": msm_cox(f"D ~ A + {V}", "stabw", **rows),
        "Nonstabilized": msm_cox(f"D ~ A + {V}", "nstabw", **rows),
        "Stabilized, invalid": msm_cox(f"D ~ A + {V}", "stabw", **rows, vcov="model"),
        "Nonstabilized, invalid": msm_cox(f"D ~ A + {V}", "nstabw", **rows, vcov="model"),
    },
    "A",
)
ours = table1.to_frame().iloc[:, :3]
paper = [
    (3.55, 2.95, 4.27),
    (2.32, 1.92, 2.81),
    (0.74, 0.57, 0.96),
    (0.76, 0.54, 1.05),
    (0.74, 0.62, 0.87),
    (0.76, 0.71, 0.80),
]
ours.columns = ["ratio", "lower", "upper"]
beside = {"ours (simulated)": ours, "paper": pd.DataFrame(paper, ours.index, ours.columns)}
beside["truth"] = pd.DataFrame({"ratio": np.exp(true_effect)}, ours.index)
print(pd.concat(beside, axis=1).round(2))

# %% [markdown]
# The paper's text also reports an unweighted model with the latest measurements as covariates.
# Treatment changes those measurements, so its coefficient is not the effect of treatment.

# %%
adjusted = sas.logistic(f"D = A {BASELINE} {LATEST} {TIME}", main_w, descending=True)
ratio = np.exp(adjusted.params["A"])
print(f"ours (simulated) {ratio:.2f}, paper 0.4, truth {np.exp(true_effect):.2f}")

# %% [markdown]
# ## Table 2: the coefficients of the marginal structural model
#
# Names that end in 1 are the lowest category of a count, and in 2 the middle one. The paper's two
# standard errors for WBC are shown as printed, although they do not fit its intervals. The
# simulator reports a truth for treatment only.

# %%
paper = {
    "A": (-0.301, 0.132),
    "AGE_0": (0.038, 0.008),
    "CD4_01": (1.913, 0.136),
    "CD4_02": (0.634, 0.088),
    "CD8_01": (-0.648, 0.122),
    "CD8_02": (-0.477, 0.087),
    "WBC_01": (0.790, 0.085),
    "WBC_02": (0.273, 0.420),
    "RBC_01": (0.231, 0.420),
    "RBC_02": (0.254, 0.105),
    "PLAT_01": (0.616, 0.129),
    "PLAT_02": (0.189, 0.087),
    "SYMPT_0": (0.618, 0.086),
    "YEAR_01": (0.405, 0.426),
    "YEAR_02": (0.440, 0.432),
    "YEAR_03": (0.250, 0.442),
}
beside = {
    "ours (simulated)": msm.tidy().loc[
        list(paper), ["estimate", "std_error", "conf_low", "conf_high"]
    ],
    "paper": pd.DataFrame(paper.values(), list(paper), ["estimate", "std_error"]),
    "truth": pd.DataFrame({"value": {"A": true_effect}}),
}
print(pd.concat(beside, axis=1).round(3).to_string(na_rep=""))

# %% [markdown]
# ## Table 3: the four products at 24 and 84 months
#
# `k1` is the chance of a man's own treatment history, and `k2` that of being still uncensored. The
# paper has 2,063 men at 24 months and 836 at 84.

# %%
products = sas.means("k1_0 k1_w k2_0 k2_w", main_w, where="MONTH in (24, 84)", by="MONTH")
ours = products.to_frame()[["n", "mean", "sd", "p50", "iqr", "min", "max"]]
paper = [
    (0.52, 0.34, 0.69, 0.77, 0.005, 0.917),
    (0.54, 0.35, 0.68, 0.82, 0.002, 0.939),
    (0.96, 0.08, 0.99, 0.04, 0.228, 0.997),
    (0.96, 0.08, 0.99, 0.04, 0.199, 0.997),
    (0.11, 0.17, 0.01, 0.22, 0.001, 0.556),
    (0.15, 0.24, 0.02, 0.26, 0.001, 0.728),
    (0.78, 0.17, 0.86, 0.08, 0.244, 0.932),
    (0.78, 0.17, 0.86, 0.08, 0.256, 0.940),
]
beside = {"ours (simulated)": ours, "paper": pd.DataFrame(paper, ours.index, ours.columns[1:])}
print(pd.concat(beside, axis=1).round(3).to_string())

# %% [markdown]
# ## The same in three calls
#
# These replace the four models, the data step and the GEE. They know which months to model and
# which level is meant, so none of the traps arises.

# %%
treatment = ipw_weights(f"A ~ {V}", f"A ~ {V} + {L}", main, "ID", "MONTH")
censoring = ipw_weights(f"C ~ A + {V}", f"C ~ A + {V} + {L}", main, "ID", "MONTH", kind="censoring")
fit = msm_cox(f"D ~ A + {V}", weights=treatment * censoring, cluster="ID")
print(fit.tidy(exponentiate=True).loc[["A"]].round(4))

# %% [markdown]
# ## Figures 1 and 2: the weights over time
#
# The stabilized weights stay centred near 1, which is 0 on this scale, and spread out slowly.

# %%
fit.weights.plot().set_title("Stabilized weights, simulated cohort")

# %% [markdown]
# The nonstabilized weights are skewed, and grow by orders of magnitude.

# %%
unstabilized = fit.weights.unstabilized()
unstabilized.plot().set_title("Nonstabilized weights, simulated cohort")

# %% [markdown]
# ## Both routes agree
#
# They are not identical to the last bit. PROC LOGISTIC, and so `sas.logistic`, stops a little
# short of the maximum, whereas `ipw_weights` goes all the way. A weight multiplies up to 400 such
# probabilities.

# %%
gap = (fit.weights.weights / main_w["stabw"] - 1).abs().max()
print(f"Largest relative difference in a weight: {gap:.5f}")
print(f"Coefficient of A: {msm.params['A']:.5f} and {fit.params['A']:.5f}")
np.testing.assert_allclose(fit.weights.weights, main_w["stabw"], rtol=1e-3)
np.testing.assert_allclose(unstabilized.weights, main_w["nstabw"], rtol=1e-3)
np.testing.assert_allclose(fit.params["A"], msm.params["A"], atol=5e-5)
np.testing.assert_allclose(fit.bse["A"], msm.bse["A"], atol=5e-5)
