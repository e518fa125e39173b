# ruff: noqa: B018
# %% [markdown]
# # G-estimation of a structural nested failure time model
#
# This follows Hernán, Cole, Margolick, Cohen and Robins (2005), from the six subjects of their
# appendix to a whole analysis. The paper's cohort is not public, so the analysis uses a simulated
# one with a known effect. Its numbers check the method; they are not the paper's.
#
# The model says that treatment changes the speed at which a person's untreated lifetime is used
# up, by the factor exp(psi). Undoing that gives H(psi), the survival time without treatment. At
# the true psi, H cannot predict who was treated, given the confounders.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from ipwsurv import datasets, ipw_weights, msm_cox, snaft

# %% [markdown]
# ## Six subjects
#
# Untreated, each arm would die at 3, 6 and 9 years. Treatment shortens these to 2, 4 and 6, so the
# true psi is log 1.5. The study ends at 5 years.

# %%
six = pd.DataFrame(
    {"A": [0, 0, 0, 1, 1, 1], "time": [3, 5, 5, 2, 4, 5], "D": [1, 0, 0, 1, 1, 0]},
    index=list("ijklmn"),
)
toy = snaft("Surv(time, D) ~ A", treatment="A ~ 1", data=six, admin=5)
six.join(toy.counterfactuals(np.log(1.5)))

# %% [markdown]
# Subject m died during the study, but untreated would have outlived it (H = 6), and so is
# artificially censored. Only i and l count: one from each arm, so the estimating function U is 0.
# It stays 0 from log 1.25, where m stops counting, to log 2.5, where l does. As the warning says,
# six subjects cannot reject any psi.

# %%
{ratio: toy.score(np.log(ratio)).U for ratio in (1, 1.3, 1.5, 2.4, 3)}

# %%
toy.roots

# %% [markdown]
# ## A cohort
#
# 1,498 people are seen about every six months. A low CD4 count and a high viral load foretell AIDS
# or death (`D`), prompt therapy (`A`) and dropout (`C`), and improve under therapy. `K` is the
# time from a person's entry to the end of the study. The true psi is -0.9.

# %%
d = datasets.haart_nested(seed=1)
d.head()

# %%
models = {
    "treatment": "A ~ cd4 + logvl + ns(start, 5)",
    "censoring": "C ~ A + cd4 + logvl",
    "id": "id",
    "admin": "K",
}
fit = snaft("Surv(start, stop, D) ~ A", data=d, **models)
fit

# %% [markdown]
# The estimate is where the score statistic touches zero, and the interval is where it stays below
# 3.84.

# %%
fit.plot()

# %% [markdown]
# ## The same by hand
#
# Add W times Delta to the logistic model for treatment, and try values of psi. Its coefficient
# crosses zero at the g-estimate. A line in time stands in for the spline, so that statsmodels and
# `snaft` read the same formula.

# %%
linear = "A ~ cd4 + logvl + start + K"
simpler = {**models, "treatment": linear}
simple = snaft("Surv(start, stop, D) ~ A", data=d, **simpler)
coefficients = {}
for psi in (-1.4, -1.2, -1.0, -0.8, -0.6, 0.0):
    rows = d.join(simple.counterfactuals(psi)[["W", "Delta", "modelled"]]).query("modelled")
    coefficients[psi] = smf.logit(f"{linear} + W:Delta", rows).fit(disp=0).params["W:Delta"]
print(f"g-estimate: {simple.params['A']:.3f}")
pd.Series(coefficients, name="coefficient of W:Delta").rename_axis("psi").round(3)

# %% [markdown]
# ## Other intervals
#
# The paper's covariance takes the treatment and censoring models as known, which is conservative.
# The adjusted covariance and the bootstrap allow for their being fitted.

# %%
adjusted = snaft("Surv(start, stop, D) ~ A", data=d, vcov="adjusted", **models)
boot = fit.bootstrap(200, seed=1)
intervals = {"robust": fit, "adjusted": adjusted, "bootstrap": boot}
limits = {name: each.conf_int().loc["A"] for name, each in intervals.items()}
pd.DataFrame(limits).set_axis(["lower", "upper"]).T.round(3)

# %% [markdown]
# ## Beside a marginal structural Cox model
#
# If untreated survival is Weibull, the hazard ratio is exp(shape × psi). The simulated shape is 1,
# so the true hazard ratio is exp(-0.9) = 0.41.

# %%
fit.weibull().round(3)

# %%
baseline = "age + ns(start, 5)"
starting = ipw_weights(f"A ~ {baseline}", f"A ~ {baseline} + cd4 + logvl + K", d, "id", "visit")
staying = ipw_weights(
    f"C ~ A + {baseline}",
    f"C ~ A + {baseline} + cd4 + logvl",
    d,
    "id",
    "visit",
    kind="censoring",
    lost="after",
    event="D",
    eligible="stop < K",
)
outcome = "Surv(start, stop, D) ~ A + age"
ratios = {
    "nested model": boot.hazard_ratio(),
    "marginal structural Cox": msm_cox(outcome, weights=starting * staying).tidy(True),
    "unweighted Cox": msm_cox(outcome, data=d, id="id").tidy(True),
}
columns = ["estimate", "conf_low", "conf_high"]
pd.DataFrame({name: table.loc["A", columns] for name, table in ratios.items()}).T.round(2)

# %% [markdown]
# The two structural models rest on different assumptions about the outcome, and both intervals
# cover the truth. The unweighted model is confounded: the sicker start therapy sooner.
#
# ## Forced censoring
#
# As in the paper's Figure 4, follow-up is cut short. This estimator is not efficient, so throwing
# away the last years costs little.

# %%
forced = pd.concat(
    {
        years: snaft("Surv(start, stop, D) ~ A", data=d, max_follow_up=years, **simpler).tidy()
        for years in (2, 3, 4, 5, 6)
    }
).droplevel("term")
_, ax = plt.subplots(figsize=(6, 3.6))
ax.vlines(forced.index, forced["conf_low"], forced["conf_high"])
ax.plot(forced["estimate"], "o")
ax.axhline(-0.9, color="grey", linestyle=":", label="truth")
ax.legend(frameon=False, loc="upper center")
ax.set(xlabel="Maximum follow-up (years)", ylabel="psi and 95% interval", xticks=forced.index)
ax

# %% [markdown]
# ## The paper's other variants
#
# Intention to treat ignores that the untreated of each nested trial may start later, and so
# estimates a smaller effect. The other two estimate the same psi as before. With
# `ignorable_admin`, the censoring model also describes who reaches the end of the study, which
# nobody does before their fourth visit.

# %%
variants = {
    "horizon of 3 years": {"horizon": 3},
    "the same, intention to treat": {"horizon": 3, "intention_to_treat": True},
    "ignorable end, c* = 5.25": {
        "ignorable_admin": 5.25,
        "censoring": "C ~ C(visit) + (A + cd4 + logvl):C(visit >= 3)",
    },
}
fits = {
    name: snaft("Surv(start, stop, D) ~ A", data=d, **{**models, **options}).tidy()
    for name, options in variants.items()
}
pd.concat(fits)[columns].round(3)

# %% [markdown]
# ## An effect that depends on a time-varying covariate
#
# `B` is 1 once the CD4 count has been below 350. In this second cohort the true psi is -0.5, and
# -0.5 more when B is 1. Inverse-probability weights cannot estimate such a model.

# %%
modified = datasets.haart_nested(seed=1, effect=-0.5, modification=-0.5)
two = snaft("Surv(start, stop, D) ~ A + A:B", data=modified, **models)
two

# %% [markdown]
# The region is long and thin: most events follow a low CD4 count, so the data fix the sum of the
# two parameters much better than either. A cohort of this size says little about the modification.

# %%
two.plot()

# %%
two.score({"A": -0.5, "A:B": -0.5})
