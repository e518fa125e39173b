# %% [markdown]
# # Solutions to lesson 1
#
# A line that starts with `assert` stops the script if it is false, as in Stata.

# %%
import numpy as np
import pandas as pd

table = pd.DataFrame(
    [
        [0, 0, 0, 320, 112],
        [0, 0, 1, 80, 20],
        [0, 1, 0, 120, 72],
        [0, 1, 1, 480, 240],
        [1, 0, 0, 560, 192],
        [1, 0, 1, 140, 34],
        [1, 1, 0, 60, 32],
        [1, 1, 1, 240, 104],
    ],
    columns=["A0", "L", "A1", "n", "deaths"],
)
table["w"] = 2 * table.groupby(["A0", "L"])["n"].transform("sum") / table["n"]
table["pseudo_n"] = table["w"] * table["n"]

# %% [markdown]
# ## 1. What weighting removes, and what it keeps


# %%
def share_sick(count, by):
    return table[table["L"] == 1].groupby(by)[count].sum() / table.groupby(by)[count].sum()


assert np.allclose(share_sick("n", "A0"), [0.6, 0.3])
assert np.allclose(share_sick("pseudo_n", "A0"), [0.6, 0.3])
assert np.allclose(share_sick("pseudo_n", ["A0", "A1"]), [0.6, 0.6, 0.3, 0.3])
pd.DataFrame({count: share_sick(count, ["A0", "A1"]) for count in ["n", "pseudo_n"]}).round(2)

# %% [markdown]
# In both populations, 60% are sick after no treatment and 30% after treatment. Weighting keeps the
# effect of `A0` on `L`. It removes the link from `L` to `A1`.
#
# ## 2. The g-formula
#
# Of those with `A0 = 1`, 70% are well and 30% sick. The answer is the one that weighting gave.

# %%
always = 0.7 * 34 / 140 + 0.3 * 104 / 240
assert np.isclose(always, 0.3)
round(always, 3)

# %% [markdown]
# ## 3. Treat only the sick
#
# Keep the rows that agree with the rule. They too add up to a copy of all 2,000 patients.

# %%
kept = table[(table["A0"] == 0) & (table["A1"] == table["L"])]
risk = (kept["w"] * kept["deaths"]).sum() / kept["pseudo_n"].sum()
assert np.isclose(kept["pseudo_n"].sum(), 2000)
assert np.isclose(risk, 0.44)
print(f"{risk:.2f}")
