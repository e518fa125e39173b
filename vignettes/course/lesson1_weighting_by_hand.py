# %% [markdown]
# # Lesson 1. Weighting by hand, and the pseudo-population
#
# This course assumes that you know regression, in SAS or Stata, and little Python. Run each block
# of code in order. In Spyder or VS Code, each `# %%` line of the script starts such a block. All
# data in the course are invented or simulated, so that we know the right answers.
#
# | To do this | SAS | Stata | Python |
# |---|---|---|---|
# | Make a variable | `w = 1/p;` | `gen w = 1/p` | `d["w"] = 1 / d["p"]` |
# | Make it in a copy | `data e; set d; w = 1;` | `preserve`, `gen` | `e = d.assign(w=1)` |
# | Keep some rows | `where A = 1;` | `keep if A == 1` | `d[d["A"] == 1]` |
# | Totals by group | `proc means sum; class A;` | `collapse (sum)` | `d.groupby("A").sum()` |
# | Fit a model | `model Y = A L;` | `regress Y A L` | `msm_glm("Y ~ A + L", data=d)` |
#
# Python minds capital letters and indentation. A data set is a *DataFrame*, and you can have many
# open. Nothing is stored unless you name it with `=`. A block shows the value of its last line;
# outside a notebook, put `print(...)` around it.
#
# ## A study with two periods
#
# 2,000 patients may take a drug in each of two periods.
#
# 1. A coin decides the first treatment, `A0`.
# 2. Each patient is then examined, and is sick (`L = 1`) or not.
# 3. The doctor decides the second treatment, `A1`, knowing only `A0` and `L`.
# 4. At the end we count the deaths.

# %%
import pandas as pd

from ipwsurv import ipw_weights, msm_glm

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
print(table)

# %% [markdown]
# What would the risk of death be if everyone were treated in both periods, and if nobody ever were?
# The obvious answer compares the patients who happened to do each.

# %%
crude = table.groupby(["A0", "A1"])[["n", "deaths"]].sum()
crude["risk"] = crude["deaths"] / crude["n"]
crude.round(3)

# %% [markdown]
# The risk is 0.363 in those always treated and 0.418 in those never treated. But the comparison is
# unfair. Doctors gave the second treatment to 80% of the sick and to 20% of the others.
#
# ## The weights
#
# Take the third row. Of the 600 patients who were untreated at first and then sick, 120 stayed
# untreated: 1 in 5. The doctor knew nothing else about them, so they can speak for all 600, and
# each counts 5 times. They also speak for those whom the coin sent the other way, which doubles it.
#
# A patient's weight is **1 over the probability of the treatments that they actually received**,
# each given what was known at the time. Here it is 1 / (0.5 × 0.2) = 10. Work out the first row
# with a pencil before you go on.

# %%
# transform("sum") puts a group's total on each of its rows, like Stata's egen total(), by().
table["p0"] = table.groupby("A0")["n"].transform("sum") / table["n"].sum()
table["p1"] = table["n"] / table.groupby(["A0", "L"])["n"].transform("sum")
table["w"] = 1 / (table["p0"] * table["p1"])
table["pseudo_n"] = table["w"] * table["n"]
table["pseudo_deaths"] = table["w"] * table["deaths"]
print(table)

# %% [markdown]
# ## The pseudo-population
#
# The last two columns describe a *pseudo-population*. Read it in pairs of rows: sick or not, as
# many are now treated in the second period as are untreated. It looks like a trial with a coin
# tossed in both periods, so its crude risks are the ones we want.

# %%
pseudo = table.groupby(["A0", "A1"])[["pseudo_n", "pseudo_deaths"]].sum()
pseudo["risk"] = pseudo["pseudo_deaths"] / pseudo["pseudo_n"]
print(pseudo)

# %% [markdown]
# Each of the four strategies is followed by a copy of all 2,000 patients. The risk is 0.5 if never
# treated and 0.3 if always treated. Each period of treatment takes off 0.1, which is how the table
# was made. The crude comparison found about a quarter of that.
#
# This rests on three assumptions. Nothing unrecorded affected both treatment and death
# (*exchangeability*). Every kind of patient had a chance of each treatment (*positivity*). And
# "treated" means one well-defined thing (*consistency*).
#
# ## The same with the package
#
# With more covariates the cells run empty, and logistic regression supplies the probabilities. The
# package wants one row for each patient and period. Nobody is sick in the first.
# `Y` is death by the end of the study, repeated on both rows. You need not follow this reshaping.

# %%
people = table.loc[table.index.repeat(table["n"])]  # Stata: expand n
people = people.assign(Y=(people.groupby(level=0).cumcount() < people["deaths"]).astype(int))
people = people.assign(id=range(len(people)))
first = people.assign(period=0, A=people["A0"], L=0)
second = people.assign(period=1, A=people["A1"])
d = pd.concat([first, second], ignore_index=True)[["id", "period", "L", "A", "Y"]]
d[d["id"] == 400]

# %% [markdown]
# `ipw_weights` fits the model and multiplies the probabilities within each patient. `None` asks for
# a numerator of 1, and `kind="repeated"` says that treatment is decided afresh in every period.

# %%
w = ipw_weights(None, "A ~ period + L", d, id="id", time="period", kind="repeated")
w.to_frame()[d["id"] == 400].round(3)

# %% [markdown]
# This patient is from the third row, and ends with the weight of 10. A *marginal structural model*
# is a regression for the risk under each strategy, fitted in the pseudo-population. `cum(A)` counts
# the periods of treatment, and `rows="last"` takes each patient's last row and weight.

# %%
msm_glm("Y ~ cum(A)", weights=w, rows="last")

# %% [markdown]
# The standard errors are robust ones, because the pseudo-population has 8,000 members and we
# observed only 2,000.
#
# ## Exercises
#
# 1. What share of patients are sick, by `A0`, in the study and in the pseudo-population? Which
#    association does weighting remove, and which does it keep?
# 2. Find the risk under "always treat" without weights. Average the risks in the two rows with
#    `A0 = 1` and `A1 = 1`, by how common sickness is among all with `A0 = 1`. This is the
#    *g-formula*.
# 3. Use the pseudo-population to find the risk under this rule: no treatment at first, and then
#    treatment only if sick.
#
# The answers are in `solutions1.py`.
