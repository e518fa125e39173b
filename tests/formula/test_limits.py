"""Oversized input is refused before the work begins."""

import subprocess
import sys

import pytest

from ipwsurv import IpwsurvError, msm_glm
from ipwsurv.formula.limits import check_cells
from ipwsurv.formula.terms import parse_formula

NAMES = [f"v{j}" for j in range(2_001)]
OVERSIZED = {
    "crossed": ("*".join(NAMES[:25]), "2,000"),
    "power": (f"({' + '.join(NAMES[:100])})^50", "2,000"),
    "sum": (" + ".join(NAMES), "2,000"),
    "order": (":".join(NAMES[:21]), "20"),
    "brackets": ("(" * 5_000 + "x" + ")" * 5_000, "50"),
    "calls": ("abs(" * 51 + "x" + ")" * 51, "50"),
    "operations": ("I(x" + " + x" * 300 + ")", "200"),
    "more operations": ("I(x" + " + x" * 20_000 + ")", "200"),
    "length": ("x + " * 60_000 + "x", "200,000"),
    "poly": ("poly(x, 100000)", "30"),
    "raw poly": ("poly(x, 1e9, raw=TRUE)", "30"),
    "bs degree": ("bs(x, degree=100000)", "30"),
    "bs df": ("bs(x, df=1e9)", "200"),
    "bs knots": ("bs(x, knots=np.linspace(40, 60, 1000))", "200"),
    "ns df": ("ns(x, df=1e9)", "200"),
    "rcs knots": ("rcs(x, knots=np.linspace(40, 60, 100000))", "200"),
    "many bases": (" + ".join(f"poly(x + {j}, 20)" for j in range(1_900)), "2,000"),
    "cut": ("cut(x, 1e9)", "10,000"),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_refused(made, case):
    right, limit = OVERSIZED[case]
    wide = made.reindex(columns=[*made, *NAMES], fill_value=1.0)
    with pytest.raises(IpwsurvError, match=rf"limit is {limit}\. \w"):
        msm_glm(f"y ~ {right}", data=wide)


@pytest.mark.parametrize(
    "right",
    [
        "(" * 50 + "x" + ")" * 50,
        "abs(" * 50 + "x" + " + x" * 140 + ")" * 50,
        "I(x" + " + x" * 195 + ")",
    ],
    ids=["brackets", "calls", "operations"],
)
def test_the_deepest_formulas_fit(made, right):
    assert len(msm_glm(f"y ~ {right}", data=made).params) == 2


@pytest.mark.parametrize("power", [50, 10**30])
def test_a_high_power_has_only_its_distinct_terms(power):
    assert len(parse_formula(f"y ~ (a + b + c + d)^{power}", list("yabcd")).terms) == 15


def test_cells():
    with pytest.raises(IpwsurvError, match="limit is 10,000,000,000"):
        check_cells(10**7, 1_500, 0)


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
import numpy as np, pandas as pd
from ipwsurv import IpwsurvError, msm_glm, person_period, split_rows
subjects = pd.DataFrame({"id": np.arange(9_000), "start": 0, "stop": 10_000, "D": 1})
i = np.arange(1_000_000)
rows = pd.DataFrame({"y": i % 7, "x": np.sin(i), "g": i % 900})
for call in (
    lambda: person_period(subjects, id="id", end="stop", event="D"),
    lambda: split_rows(subjects, range(1, 10_000), event="D"),
    lambda: msm_glm("y ~ x:C(g)", data=rows),
    lambda: msm_glm("y ~ ns(x, df=200)", data=rows),
    lambda: msm_glm("y ~ bs(x, df=200)", data=rows),
):
    try:
        call()
    except IpwsurvError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_what_does_not_fit_in_memory_is_refused():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert run.stdout.count("GB of memory") == 5, run.stdout + run.stderr
