"""SAS statements, each with SAS's defaults, numbers and listing."""

from ipwsurv.sas.baseline_curves import baseline
from ipwsurv.sas.cox_models import phreg
from ipwsurv.sas.describe import means, univariate
from ipwsurv.sas.estimates import contrast, estimate
from ipwsurv.sas.frequencies import freq
from ipwsurv.sas.hazard_ratios import hazardratio
from ipwsurv.sas.life_tables import lifetest
from ipwsurv.sas.linear_models import anova, glm, reg
from ipwsurv.sas.logistic_genmod import genmod, logistic
from ipwsurv.sas.runner.session import Session
from ipwsurv.sas.splines import rcspline

__all__ = [
    "Session",
    "contrast",
    "estimate",
    "freq",
    "genmod",
    "lifetest",
    "anova",
    "baseline",
    "glm",
    "hazardratio",
    "reg",
    "logistic",
    "means",
    "phreg",
    "rcspline",
    "univariate",
]
