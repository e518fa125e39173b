# %% [markdown]
# # Solutions to lesson 3

# %%
import numpy as np

from ipwsurv import compare, datasets, ipw_weights, msm_cox, msm_glm

d = datasets.haart_case_cohort(n=3000, seed=1)
V = "age + female + cd4_0 + logvl_0"
DENOMINATOR = f"A ~ start + {V} + cd4 + logvl"
MSM = f"Surv(start, stop, D) ~ A + {V}"
stabilized = ipw_weights(f"A ~ start + {V}", DENOMINATOR, d, "id", "start")

# %% [markdown]
# ## 1. The confounders in the numerator
#
# Every weight is 1, and the analysis is the unweighted one. Tidy weights are no proof of good ones.
# The package warns that the models are the same, and that the numerator's covariates still
# confound. The remedy is to take them out of the numerator.

# %%
ones = ipw_weights(DENOMINATOR, DENOMINATOR, d, "id", "start")
fits = {"weights of 1": msm_cox(MSM, weights=ones), "unweighted": msm_cox(MSM, data=d, id="id")}
assert np.allclose(ones.weights, 1)
assert np.allclose(fits["weights of 1"].params, fits["unweighted"].params)
compare(fits)

# %% [markdown]
# ## 2. `V` in the numerator only
#
# Those who were sicker at baseline are still treated sooner in the pseudo-population, and nothing
# adjusts for it. Therapy looks less helpful.

# %%
right = msm_cox(MSM, weights=stabilized)
wrong = msm_cox("Surv(start, stop, D) ~ A", weights=stabilized)
assert wrong.params["A"] > right.params["A"]
compare({"with V": right, "without V": wrong})

# %% [markdown]
# ## 3. A numerator without `V`
#
# The weights now have to remove the confounding by `V` as well, so they vary more. In return, the
# outcome model may leave `V` out.

# %%
marginal = ipw_weights("A ~ start", DENOMINATOR, d, "id", "start")
assert marginal.weights.std() > stabilized.weights.std()
print(f"SD with V: {stabilized.weights.std():.2f}; without: {marginal.weights.std():.2f}")

# %% [markdown]
# ## 4. A treatment that stops and starts
#
# Twelve periods allow 4,096 histories. The unstabilized weights run into the tens of thousands, and
# their standard error is about a quarter larger. Both intervals contain the true odds ratio, 0.74.

# %%
e = datasets.end_of_study(periods=12, seed=1)
w = ipw_weights("A ~ lag(A, fill=0)", "A ~ lag(A, fill=0) + L", e, "id", "period", kind="repeated")
fits = {}
for name, weights in {"stabilized": w, "unstabilized": w.unstabilized()}.items():
    print(f"Largest {name} weight: {weights.weights.max():,.0f}")
    fits[name] = msm_glm("Y ~ cum(A)", weights=weights, family="binomial", rows="last")
assert fits["unstabilized"].bse["cum(A)"] > 1.2 * fits["stabilized"].bse["cum(A)"]
compare(fits)
