# %% [markdown]
# # Lesson 4. Censoring
#
# Patients who drop out take their outcomes with them. If the sick leave more often, those who stay
# are too healthy, and even a randomized trial is biased. The remedy is the one we know: treat
# staying as one more treatment, and ask what would have happened had everyone stayed.
#
# ## By hand
#
# A new trial gives a drug (`A`) to 1,000 of 2,000 patients by lot. Some then fall sick (`L`), and
# some leave. We see deaths only among those who stayed.

# %%
import pandas as pd

from ipwsurv import compare, datasets, ipw_weights, msm_cox

arms = pd.DataFrame(
    [[0, 0, 400, 360, 36], [0, 1, 600, 300, 150], [1, 0, 700, 630, 63], [1, 1, 300, 240, 120]],
    columns=["A", "L", "n", "stayed", "deaths"],
)
arms["w"] = arms["n"] / arms["stayed"]
arms["pseudo_deaths"] = arms["w"] * arms["deaths"]
arms.round(2)

# %% [markdown]
# Half of the untreated sick left, so each one who stayed counts twice. The weight is **1 over the
# probability of staying**, given treatment and sickness.

# %%
totals = arms.groupby("A").sum()
risks = pd.DataFrame(
    {
        "those who stayed": totals["deaths"] / totals["stayed"],
        "weighted": totals["pseudo_deaths"] / totals["n"],
    }
)
risks.loc["difference"] = risks.loc[1] - risks.loc[0]
risks.round(3)

# %% [markdown]
# Dropout hid much of the benefit, by removing sick patients mostly from the untreated arm. The
# weighted answer is right if, within each row, those who left had the same risk as those who
# stayed. The data cannot tell us that.
#
# ## Over time, with treatment weights
#
# In this simulated HIV cohort, `C` is 1 on the row after which a patient dropped out. `K` is when
# the study ends for that patient. We need a second pair of models, and must say who could be lost.
#
# - `kind="censoring"` multiplies the probabilities of staying.
# - `lost="after"` says that a patient with `C = 1` completed that row, so its outcome is known.
#   Leave it out if the outcome is missing on such rows.
# - `event="D"` and `eligible="stop < K"` say that nobody drops out after the event, or after the
#   end of the study.
#
# We keep these four in a *dictionary*, and `**` hands them to the function.

# %%
d = datasets.haart_nested(n=5000, seed=1)
treatment = ipw_weights("A ~ start", "A ~ start + K + cd4 + logvl", d, "id", "visit")
DROPOUT = {"kind": "censoring", "lost": "after", "event": "D", "eligible": "stop < K"}
censoring = ipw_weights("C ~ A", "C ~ A + cd4 + logvl", d, "id", "visit", **DROPOUT)
MSM = "Surv(start, stop, D) ~ A + age"
print(censoring)

# %% [markdown]
# The final weight is the product of the two.

# %%
fits = {
    "no weights": msm_cox(MSM, data=d, id="id"),
    "treatment": msm_cox(MSM, weights=treatment),
    "treatment, censoring": msm_cox(MSM, weights=treatment * censoring),
}
print(compare(fits))
print(f"\nTrue hazard ratio: {d.attrs['truth']['hazard_ratio']:.2f}")

# %% [markdown]
# Here the treatment weights do nearly all the work. The censoring weights stay close to 1 and move
# the estimate by much less than its standard error. You learn that only by fitting them.
#
# Death from another cause is not dropout. Weighting it away asks about a world where nobody dies of
# it. The vignette `whole_study.py` shows what to do with such a competing event.
#
# ## Exercises
#
# 1. In the trial, suppose that the untreated sick who left had a risk of 0.7, and not the 0.5 of
#    those who stayed. What is the true risk difference? Would the weights find it?
# 2. Stabilize the trial's weights with the probability of staying in each arm. How large is the
#    pseudo-population, and do the risks change?
# 3. In the cohort, print `censoring.models["denominator"]`. Who drops out?
#
# The answers are in `solutions4.py`.
