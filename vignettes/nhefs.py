# %% [markdown]
# # Real data beside Stata's printed numbers: quitting smoking in NHEFS
#
# NHEFS followed American smokers from 1971. Hernán and Robins use it in *Causal Inference: What If*
# to estimate the effect of quitting (`qsmk`) on weight gain and on death. The data are real and
# public, so here we can check digits. Columns marked "Stata" are what Stata printed for programs
# 12.2, 12.3, 12.7, 17.2 and 17.3 in the repository `remlapmot/cibookex-r`. They are stored, with
# their sources, in `reference_outputs/sas_stata.json`.
#
# The data come with the package `causaldata` (`pip install causaldata`).

# %%
import numpy as np
import pandas as pd
from causaldata import nhefs

from ipwsurv import cumprod, ipw_weights, msm_cox, msm_glm, person_period, stata

codes = ["sex", "race", "education", "exercise", "active"]
amounts = ["age", "smokeintensity", "smokeyrs", "wt71"]
outcomes = ["wt82", "wt82_71", "death", "yrdth", "modth"]
everyone = nhefs.load_pandas().data[["seqn", "qsmk", *codes, *amounts, *outcomes]]
everyone = everyone.astype(dict.fromkeys(codes, int))
d = everyone.dropna(subset="wt82").copy()
print(f"{len(everyone):,} people, of whom {len(d):,} were weighed in 1982")

# %% [markdown]
# Stata stores predictions in single precision, and stops iterating a little before the maximum.
# Both show from about the seventh digit, so this function insists on agreement to 2e-6, relative to
# the value if that is above 1, or to Stata's last digit where it printed fewer.


# %%
def beside(numbers):
    """Print pairs of our value and Stata's text, and check them."""
    print(f"{'':34}{'ours':>15}{'Stata':>12}")
    for name, (ours, printed) in numbers.items():
        print(f"{name:34}{ours:15.7f}{printed:>12}")
        last_digit = 0.5 * 10.0 ** -len(printed.partition(".")[2])
        assert abs(ours - float(printed)) <= max(2e-6 * max(1, abs(ours)), last_digit), name


# %% [markdown]
# ## Who quits
#
# `logit` models quitting from nine baseline covariates, with squares of the continuous ones.

# %%
L = """sex race c.age##c.age ib(last).education c.smokeintensity##c.smokeintensity
    c.smokeyrs##c.smokeyrs ib(last).exercise ib(last).active c.wt71##c.wt71"""
quitting = stata.logit(f"qsmk {L}", d)
print(quitting, "\n")
beside(
    {
        "sex": (quitting.params["sex"], "-.5274782"),
        "standard error of sex": (quitting.bse["sex"], ".1540497"),
        "1.education": (quitting.params["1.education"], "-.4759606"),
        "standard error of 1.education": (quitting.bse["1.education"], ".2262238"),
        "log likelihood": (quitting.llf, "-838.44842"),
    }
)

# %% [markdown]
# ## Weights
#
# Each person counts the inverse of the chance of what they did. The stabilized weight has the
# overall share who did the same as its numerator.

# %%
p = quitting.predict()
share = stata.logit("qsmk", d).predict()
d["w"] = 1 / p.where(d["qsmk"] == 1, 1 - p)
d["sw"] = d["w"] * share.where(d["qsmk"] == 1, 1 - share)
summary = stata.summarize("w sw", d)
print(summary, "\n")
beside(
    {
        "mean of w": (summary["mean"]["w"], "1.996284"),
        "largest w": (summary["max"]["w"], "16.70009"),
        "mean of sw": (summary["mean"]["sw"], ".9988444"),
        "standard deviation of sw": (summary["sd"]["sw"], ".2882233"),
    }
)

# %% [markdown]
# ## The effect on weight gain
#
# `regress` with probability weights estimates that quitting adds 3.4 kg.

# %%
gain = stata.regress("wt82_71 qsmk", d, pw="sw", cluster="seqn")
print(gain, "\n")
beside(
    {
        "qsmk": (gain.params["qsmk"], "3.440535"),
        "standard error of qsmk": (gain.bse["qsmk"], ".5258294"),
    }
)

# %% [markdown]
# ## Who was not weighed
#
# The model that censoring weights would use is fitted on everyone.

# %%
lost = stata.logit(f"cens qsmk {L}", everyone.assign(cens=everyone["wt82"].isna()))
beside(
    {
        "qsmk": (lost.params["qsmk"], ".5168674"),
        "standard error of qsmk": (lost.bse["qsmk"], ".2877162"),
        "log likelihood": (lost.llf, "-232.67999"),
    }
)

# %% [markdown]
# ## The effect on death
#
# Follow-up runs for 120 months from January 1983. `person_period` does the work of Stata's
# `expand`, with a row for each person and month.

# %%
d["survtime"] = ((d["yrdth"] - 83) * 12 + d["modth"]).where(d["death"] == 1, 120)
months = person_period(d, "seqn", "survtime", event="death").rename(columns={"death": "event"})
print(f"{len(months):,} months and {months['event'].sum():.0f} deaths")

# %% [markdown]
# The hazard is quadratic in time, separately for quitters and others. Survival is the running
# product of one minus the fitted hazard. Without weights, quitters seem to fare worse.

# %%
HAZARD = "event qsmk qsmk#c.time qsmk#c.time#c.time c.time c.time#c.time"
grid = pd.DataFrame({"qsmk": np.repeat([0, 1], 120), "time": np.tile(np.arange(120), 2)})


def ten_year_survival(fit):
    return cumprod(1 - fit.predict(grid), by=grid["qsmk"])[grid["time"] == 119].tolist()


crude = stata.logistic(HAZARD, months)
smoking, stopped = ten_year_survival(crude)
beside(
    {
        "odds ratio of qsmk": (np.exp(crude.params["qsmk"]), "1.402527"),
        "log likelihood": (crude.llf, "-2134.1973"),
        "10-year survival, still smoking": (smoking, ".8279829"),
        "10-year survival, quit": (stopped, ".774282"),
    }
)

# %% [markdown]
# With the weights, nearly all of that difference goes.

# %%
weighted = stata.logit(HAZARD, months, pw="sw", cluster="seqn")
smoking, stopped = ten_year_survival(weighted)
print(weighted, "\n")
beside(
    {
        "qsmk": (weighted.params["qsmk"], "-.1301273"),
        "standard error of qsmk": (weighted.bse["qsmk"], ".4186673"),
        "log pseudolikelihood": (weighted.llf, "-2126.8554"),
        "10-year survival, still smoking": (smoking, ".8161003"),
        "10-year survival, quit": (stopped, ".8116784"),
    }
)

# %% [markdown]
# ## The short way
#
# Quitting is decided once, so the weights are of the kind `"baseline"`. `risks` draws the curves,
# with intervals that the Stata program gets from a bootstrap.

# %%
squares = " + ".join(f"{x} + I({x}^2)" for x in amounts)
denominator = f"qsmk ~ sex + race + C(education) + C(exercise) + C(active) + {squares}"

by_person = ipw_weights("qsmk ~ 1", denominator, d, kind="baseline")
short_gain = msm_glm("wt82_71 ~ qsmk", by_person, cluster="seqn", dialect="stata")

by_month = ipw_weights("qsmk ~ 1", denominator, months, "seqn", "time", kind="baseline")
fit = msm_cox("event ~ qsmk * (time + I(time^2))", by_month, dialect="stata")
risks = fit.risks({"still smoking": 0, "quit": 1})
print(risks.summary(times=[59, 119]))
risks.plot().set_title("NHEFS: risk of death by month, weighted")

# %% [markdown]
# Both routes give the same weights and estimates.

# %%
np.testing.assert_allclose(by_month.weights, months["sw"], rtol=1e-7)
np.testing.assert_allclose(short_gain.tidy(), gain.tidy(), rtol=1e-7)
np.testing.assert_allclose(fit.params["qsmk"], weighted.params["qsmk"], rtol=1e-7)
np.testing.assert_allclose(fit.bse["qsmk"], weighted.bse["qsmk"], rtol=1e-7)
np.testing.assert_allclose(1 - risks.table.loc[119], [smoking, stopped], rtol=1e-7)
