# %% [markdown]
# # Solutions to lesson 4

# %%
import numpy as np
import pandas as pd

from ipwsurv import datasets, ipw_weights

arms = pd.DataFrame(
    [[0, 0, 400, 360, 36], [0, 1, 600, 300, 150], [1, 0, 700, 630, 63], [1, 1, 300, 240, 120]],
    columns=["A", "L", "n", "stayed", "deaths"],
)

# %% [markdown]
# ## 1. Those who left were worse off
#
# The true difference is -0.18. The recorded data are the same as before, so the weights still give
# -0.12. They correct only for what was measured.

# %%
risk_if_left = arms["deaths"] / arms["stayed"]
risk_if_left[(arms["A"] == 0) & (arms["L"] == 1)] = 0.7
arms["all_deaths"] = arms["deaths"] + risk_if_left * (arms["n"] - arms["stayed"])
risk = arms.groupby("A")["all_deaths"].sum() / 1000
assert np.isclose(risk[1] - risk[0], -0.18)
print(risk)

# %% [markdown]
# ## 2. Stabilized weights
#
# The pseudo-population is as large as the group that stayed, 1,530. The risks do not change.

# %%
sw = (arms.groupby("A")["stayed"].transform("sum") / 1000) / (arms["stayed"] / arms["n"])
pseudo = arms[["stayed", "deaths"]].mul(sw, axis=0).groupby(arms["A"]).sum()
pseudo["risk"] = pseudo["deaths"] / pseudo["stayed"]
assert np.isclose(pseudo["stayed"].sum(), 1530)
assert np.allclose(pseudo["risk"], [0.34, 0.22])
print(pseudo)

# %% [markdown]
# ## 3. Who drops out
#
# The untreated, and those with a low CD4 count or a high viral load: the pattern of the trial.

# %%
d = datasets.haart_nested(n=5000, seed=1)
DROPOUT = {"kind": "censoring", "lost": "after", "event": "D", "eligible": "stop < K"}
censoring = ipw_weights("C ~ A", "C ~ A + cd4 + logvl", d, "id", "visit", **DROPOUT)
model = censoring.models["denominator"]
assert np.sign(model.params[["A", "cd4", "logvl"]]).tolist() == [-1, -1, 1]
print(model)
