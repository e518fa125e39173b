# %% [markdown]
# # Solutions to lesson 2

# %%
from itertools import product

import numpy as np
import pandas as pd


def trial(effect, sick):
    """The expected counts among 2,000 patients. `sick[A0, frail]` is the chance that L = 1."""
    rows = []
    for frail, A0, L, A1 in product([0, 1], repeat=4):
        chance_of_L = sick[A0, frail] if L == 1 else 1 - sick[A0, frail]
        chance_of_A1 = 0.8 if A1 == L else 0.2
        n = 500 * chance_of_L * chance_of_A1
        risk = 0.3 + 0.4 * frail + effect * (A0 + A1)
        rows.append([frail, A0, L, A1, n, n * risk, 1 / (0.5 * chance_of_A1)])
    return pd.DataFrame(rows, columns=["frail", "A0", "L", "A1", "n", "deaths", "w"])


def risk(cells, by, weight=1):
    """The risk of death in each group."""
    counts = cells.assign(n=cells["n"] * weight, deaths=cells["deaths"] * weight).groupby(by).sum()
    return counts["deaths"] / counts["n"]


SICK = {(0, 0): 0.3, (0, 1): 0.9, (1, 0): 0.1, (1, 1): 0.5}


def differences(sick):
    """Always minus never treated, when the truth is -0.2."""
    cells = trial(-0.1, sick)
    risks = {
        "crude": risk(cells, ["A0", "A1"]),
        "among the well": risk(cells[cells["L"] == 0], ["A0", "A1"]),
        "among the sick": risk(cells[cells["L"] == 1], ["A0", "A1"]),
        "weighted": risk(cells, ["A0", "A1"], weight=cells["w"]),
    }
    return pd.Series({name: r[1, 1] - r[0, 0] for name, r in risks.items()}).round(3)


# %% [markdown]
# ## 1. Within levels of sickness
#
# Both differences fall short of -0.2, so every average of them does too.

# %%
found = differences(SICK)
assert np.allclose(found, [-0.055, -0.107, -0.167, -0.2])
print(found)

# %% [markdown]
# ## 2. Treatment does not affect sickness
#
# `L` is then an ordinary confounder. The crude difference is biased, and adjusting works.

# %%
found = differences({(0, 0): 0.3, (0, 1): 0.9, (1, 0): 0.3, (1, 1): 0.9})
assert found["crude"] > -0.15
assert np.allclose(found.drop("crude"), -0.2)
print(found)

# %% [markdown]
# ## 3. Frailty does not affect sickness
#
# `L` then says nothing about death, so it confounds nothing, and all four agree. Adjustment fails
# when a covariate both responds to earlier treatment and predicts the outcome.

# %%
found = differences({(0, 0): 0.6, (0, 1): 0.6, (1, 0): 0.3, (1, 1): 0.3})
assert np.allclose(found, -0.2)
print(found)
