# %% [markdown]
# # A marginal structural Cox model in a case-cohort study (Cole et al. 2012)
#
# Cole and colleagues (*American Journal of Epidemiology*, 2012) estimated the effect of starting
# antiretroviral therapy on AIDS or death among 950 people with HIV. They did it three times: with
# the whole **cohort**, with a random 20% **subcohort**, and with the **case-cohort** sample, which
# is the subcohort plus every other case. The last two need far fewer laboratory measurements.
#
# Their data are not public. We take the same steps on a **simulated** cohort of the same shape, so
# nothing here reproduces their results. Numbers marked "paper" are copied from the article, and
# show only how alike the two settings are. Judge our estimates against those marked "truth".

# %%
import numpy as np
import pandas as pd

from ipwsurv import (
    case_cohort,
    compare,
    datasets,
    ipw_weights,
    msm_cox,
    precision_costs,
    split_rows,
)

d = datasets.haart_case_cohort(seed=1)
truth = d.attrs["truth"]
true_ratio = np.exp(truth["effect"])
print(f"True hazard ratio: {true_ratio:.2f}\n")
print(d.head(4).to_string(index=False))

# %% [markdown]
# A row is the time between two visits, in years. `cd4` and `logvl` (log10 viral load) are measured
# at `start`, and `A` is 1 from the start of therapy. `D` is AIDS or death at `stop`, and `C` is
# dropping out after it. `sub` marks the subcohort; in your own study, `draw_subcohort` picks one.
#
# ## Three designs
#
# The simulator gives covariates for everyone. To be sure that the case-cohort analysis uses only
# what such a study would have, we blank the laboratory values of everyone outside its sample.

# %%
subcohort = d[d["sub"] == 1]
sampled = (d["sub"] == 1) | (d.groupby("id")["D"].transform("max") == 1)
assayed = d.assign(**{lab: d[lab].where(sampled) for lab in ["cd4", "logvl", "cd4_0", "logvl_0"]})
design = case_cohort(assayed, id="id", event="D", subcohort="sub", fraction=0.2)
designs = {"cohort": d, "subcohort": subcohort, "case-cohort": design}
print(design)

# %% [markdown]
# ## Table 1: the participants


# %%
def describe(rows):
    people, years = rows[rows["visit"] == 0], rows["stop"] - rows["start"]

    def mean_sd(column, digits=0):
        return f"{people[column].mean():.{digits}f} ({people[column].std():.{digits}f})"

    return {
        "participants": len(people),
        "age, mean (SD)": mean_sd("age"),
        "women": f"{people['female'].mean():.0%}",
        "African American": f"{people['black'].mean():.0%}",
        "CD4 count, mean (SD)": mean_sd("cd4_0"),
        "log10 viral load, mean (SD)": mean_sd("logvl_0", 1),
        "person-years": round(years.sum()),
        "exposed person-years": round(years[rows["A"] == 1].sum()),
        "AIDS or death": int(rows["D"].sum()),
    }


table1 = pd.DataFrame(
    {("simulated", "cohort"): describe(d), ("simulated", "subcohort"): describe(subcohort)}
)
table1["paper", "cohort"] = [950, "39 (8)", "61%", "59%", "498 (279)", "4.5 (0.7)", 4456, 2974, 211]
table1["paper", "subcohort"] = [190, "38 (8)", "57%", "54%", "489 (283)", "4.5 (0.7)", 861, 590, 41]
print(table1)

# %% [markdown]
# The paper's mean viral load leaves out undetectable values. The simulator has no detection limit.
#
# ## Weights
#
# As in the paper's Appendix 1, pooled logistic models give the weights for treatment and for
# censoring, with four-knot splines of the latest CD4 count and viral load. One function serves all
# three designs. Given the case-cohort design, it counts each case once and each other member of
# the subcohort five times.
#
# We depart from the paper in one way. Our numerators and outcome models hold the baseline
# covariates `V`, because the simulator's true hazard ratio is conditional on them.

# %%
V = "age + female + cd4_0 + logvl_0"
L = "rcs(cd4, 4) + rcs(logvl, 4)"


def weigh(data):
    base = f"{V} + ns(start, 4)"
    treatment = ipw_weights(f"A ~ {base}", f"A ~ {base} + {L}", data, "id", "start")
    censoring = ipw_weights(
        f"C ~ A + {base}",
        f"C ~ A + {base} + {L}",
        data,
        "id",
        "start",
        kind="censoring",
        lost="after",
        event="D",
    )
    return treatment * censoring


weights = {name: weigh(data) for name, data in designs.items()}
weights["case-cohort"]

# %%
printed = {
    "cohort": [0.95, 0.65, 0.14, 0.22, 4.12, 9.60],
    "subcohort": [0.98, 0.66, 0.09, 0.15, 3.77, 4.91],
    "case-cohort": [0.98, 0.65, 0.10, 0.16, 3.26, 7.29],
}
spread = {}
for name in designs:
    w = weights[name].weights.dropna()
    spread[name, "simulated"] = [w.mean(), w.std(), *w.quantile([0, 0.01, 0.99, 1])]
    spread[name, "paper"] = printed[name]
pd.DataFrame(spread, index=["mean", "SD", "min", "1%", "99%", "max"]).T.round(2)

# %% [markdown]
# Our weights average about 1 in each design, as stabilized weights should. They vary less than the
# paper's.
#
# ## Table 2: hazard ratios
#
# Each design gets an unadjusted model, one adjusted for the time-varying covariates, and the
# weighted one. The case-cohort fits use Prentice's risk sets: a case from outside the subcohort is
# at risk only at its own event. Variances are robust for weighted and for case-cohort fits.

# %%
OUTCOME = "Surv(start, stop, D)"
MSM = f"{OUTCOME} ~ A + {V}"
fits = {}
for name, data in designs.items():
    fits[name, "unadjusted"] = msm_cox(f"{OUTCOME} ~ A", data=data, id="id")
    fits[name, "adjusted"] = msm_cox(f"{MSM} + {L}", data=data, id="id")
    fits[name, "weighted"] = msm_cox(MSM, weights=weights[name])
fits["case-cohort", "weighted"]


# %%
def ratio(row):
    """A row of `tidy(exponentiate=True)` as text."""
    return f"{row['estimate']:.2f} ({row['conf_low']:.2f}, {row['conf_high']:.2f})"


def ratio_of(fit, term="A"):
    return ratio(fit.tidy(exponentiate=True).loc[term])


table2 = pd.DataFrame(
    {
        "simulated HR": {key: ratio_of(fit) for key, fit in fits.items()},
        "simulated SE": {key: round(fit.bse["A"], 3) for key, fit in fits.items()},
    }
)
table2[["paper HR", "paper SE"]] = [
    ["1.02 (0.72, 1.43)", "0.176"],
    ["0.96 (0.68, 1.36)", "0.178"],
    ["0.41 (0.26, 0.65)", "0.231"],
    ["1.27 (0.57, 2.86)", "0.412"],
    ["1.37 (0.60, 3.17)", "0.426"],
    ["0.53 (0.23, 1.24)", "0.436"],
    ["0.97 (0.61, 1.54)", "0.238"],
    ["1.09 (0.69, 1.73)", "0.235"],
    ["0.47 (0.26, 0.83)", "0.293"],
]
print(table2, f"\n\nTruth for the simulated data: {true_ratio:.2f}")

# %% [markdown]
# All three weighted intervals contain the truth. The adjusted models miss the benefit altogether,
# because they hold fixed the markers that therapy improves. Adding the outside cases to the
# subcohort wins back most of the lost precision. The case-cohort estimate happens to lie nearer the
# truth than the cohort's, which is chance.
#
# ## Truncated weights
#
# The paper repeats the cohort analysis with the weights truncated at percentiles 1 and 99.

# %%
cohort = fits["cohort", "weighted"]
truncated = msm_cox(MSM, weights=weights["cohort"].truncate(1, 99))
pd.DataFrame(
    {
        "simulated HR": [ratio_of(cohort), ratio_of(truncated)],
        "simulated SE": [cohort.bse["A"], truncated.bse["A"]],
        "paper HR": ["0.41 (0.26, 0.65)", "0.48 (0.31, 0.74)"],
        "truth": true_ratio,
    },
    index=["untruncated", "truncated at 1 and 99"],
).round(3)

# %% [markdown]
# As in the paper, truncation moves the estimate towards 1 and makes it a little more precise.
#
# ## Before and after two years
#
# `split_rows` cuts any row that spans two years, and marks the later rows. The weights belong to
# the visits, so we estimate them first and let each piece keep its row's weight. Our simulated
# visits fall exactly on the half year, so no row needs cutting, but real ones would.

# %%
pieces = split_rows(d.assign(w=weights["cohort"].weights), at=2, event=["D", "C"], interval="late")
by_period = msm_cox(f"{OUTCOME} ~ A + A:late + {V}", weights="w", data=pieces, id="id")
periods = by_period.contrast(["A", "A + A:late"], exponentiate=True)
homogeneity = by_period.wald_test("A:late = 0")
pd.DataFrame(
    {
        "simulated": [*periods.apply(ratio, axis=1), f"{homogeneity.pvalue:.2f}"],
        "paper": ["0.61 (0.22, 1.66)", "0.38 (0.23, 0.61)", "0.39"],
        "truth": [f"{true_ratio:.2f}", f"{true_ratio:.2f}", "no difference"],
    },
    index=["HR before 2 years", "HR after 2 years", "P for homogeneity"],
)

# %% [markdown]
# There is no sign of a change, and the simulator has none. A test from the Schoenfeld residuals,
# which the paper does not use, needs no cut point.

# %%
check = cohort.proportional_hazards()
print(check)
check.plot(term="A")

# %% [markdown]
# The test agrees. In the plot, the local means estimate the log hazard ratio at each time, and stay
# near the fitted constant.
#
# ## Cumulative average exposure
#
# `cumavg(A)` is the share of a person's visits so far that were on therapy. The weights stay the
# same. In the simulator only current therapy matters, so this model is wrong for our data, and its
# coefficient has no true value to set beside it.

# %%
AVERAGE = f"{OUTCOME} ~ cumavg(A)"
averages = {
    ("cohort", "unadjusted"): msm_cox(AVERAGE, data=d, id="id"),
    ("cohort", "adjusted"): msm_cox(f"{AVERAGE} + {V} + {L}", data=d, id="id"),
    ("cohort", "weighted"): msm_cox(f"{AVERAGE} + {V}", weights=weights["cohort"]),
    ("case-cohort", "weighted"): msm_cox(f"{AVERAGE} + {V}", weights=weights["case-cohort"]),
}
paper = ["0.73 (0.44, 1.21)", "0.84 (0.50, 1.42)", "0.24 (0.12, 0.47)", "0.30 (0.12, 0.73)"]
ours = {key: ratio_of(fit, "cumavg(A)") for key, fit in averages.items()}
pd.DataFrame({"simulated HR": ours}).assign(**{"paper HR": paper})

# %% [markdown]
# ## Table 3: what precision costs
#
# A visit cost 1,560 dollars with the laboratory measurements, and 960 without. The precision cost
# is the study's cost in millions times the standard error. First we give the function the
# **paper's own** visits and standard errors.

# %%
PRICES = {"full_cost": 1560, "partial_cost": 960}
published = {
    "cohort": (9172, 0, 0.231),
    "subcohort": (1766, 7406, 0.436),
    "case-cohort": (2891, 6281, 0.293),
}
costs = precision_costs(published, **PRICES)
np.testing.assert_allclose(costs.to_frame()["precision cost"], [3.31, 4.30, 3.09], atol=0.005)
print(costs)

# %% [markdown]
# That is the arithmetic of the paper's Table 3. Now the same for the **simulated** cohort.

# %%
full = {"cohort": len(d), "subcohort": len(subcohort), "case-cohort": sampled.sum()}
simulated = {name: (n, len(d) - n, fits[name, "weighted"].bse["A"]) for name, n in full.items()}
precision_costs(simulated, **PRICES)

# %% [markdown]
# The subcohort alone loses more in precision than it saves in money. The case-cohort design comes
# out slightly ahead of the whole cohort. That the last column equals the paper's to two decimals is
# a coincidence of this sample.
#
# ## Other case-cohort methods
#
# The paper uses Prentice's method, and mentions that others give similar answers when the subcohort
# is this large. They differ in who stands in each risk set, and for how many.

# %%
methods = {"prentice": fits["case-cohort", "weighted"]}
for method in ["self-prentice", "barlow", "inverse-sampling"]:
    other = case_cohort(assayed, "id", "D", "sub", fraction=0.2, method=method)
    methods[method] = msm_cox(MSM, weights=weigh(other))
compare(methods)

# %% [markdown]
# The estimates differ by less than one standard error, and every interval contains the true 0.41.
#
# ## Beyond the paper: absolute risks
#
# A case-cohort sample also gives risks for the whole cohort, since the sampling fraction is known.

# %%
risks = fits["case-cohort", "weighted"].risks()
table = risks.tidy(times=[2, 5, 8])
table["truth"] = [truth["risks"][strategy][year] for strategy, year in table.index]
print(table.round(3))
risks.plot().set(xlabel="Years since entry", ylabel="Risk of AIDS or death (simulated)")

# %% [markdown]
# One simulated cohort cannot show that a method is unbiased. The manual's page on case-cohort
# designs reports the simulation of the paper's Appendix 2, with 5,000 cohorts for each scenario.
# Here is one of them, in which exposure has no effect. With `marginal="everyone"`, the appendix's
# "marginal probability of 0.5" for the later exposure is taken over the whole cohort.

# %%
null = datasets.cole_simulation(seed=1, effect=0, marginal="everyone")
sample = case_cohort(null, "id", "D", "sub", 0.2)
exposure = ipw_weights("A ~ visit", "A ~ visit + L1 + L2", sample, "id", "visit")
msm_cox("Surv(start, stop, D) ~ A", exposure).tidy(exponentiate=True).round(2)
