"""What follows the weights: its time over that of the five models of c13f689, and its scaling.

Run `python benchmarks/whole_job.py` on an idle machine, or add words to choose among the rows. The
data are 1.4 million person-months in double precision, and a tenth of that. Each time is the best
of several. Memory is the peak of what the work itself allocates.
"""

import os
import subprocess
import sys
import timeit
import tracemalloc
import warnings
from collections.abc import Callable

import pandas as pd
import zidovudine
from release import checked_out

from ipwsurv import IpwsurvWarning, Weights, datasets, msm_cox

COMMIT, PERSONS = "c13f689", 21_780

Work = Callable[[], object]


def adjusted_variance(weights: Weights) -> Work:
    return lambda: msm_cox(zidovudine.OUTCOME, weights, vcov="adjusted")


def risk_curves(weights: Weights) -> Work:
    fit = msm_cox(zidovudine.OUTCOME, weights)
    return lambda: ((risks := fit.risks()).tidy(), risks.difference())


def sequential_trials(weights: Weights) -> Work:
    from ipwsurv import emulate  # The old commit, which runs this file too, lacks it.

    protocol = {"eligible": "cum(lag(A, fill=0)) == 0", "trials": "every", "horizon": 6}
    return lambda: emulate(weights, {"never": 0, "always": 1}, **protocol)


ROWS: dict[str, Callable[[Weights], Work]] = {
    "A fit with the adjusted variance": adjusted_variance,
    "Full risk curves with intervals": risk_curves,
    "`emulate`, of sequential trials": sequential_trials,
}
"""Each prepares what is not timed from the four weight models, and returns the work."""


def cohort(persons: int) -> pd.DataFrame:
    return datasets.zidovudine(persons, seed=1).astype(float)


def seconds(work: Work) -> float:
    return min(timeit.repeat(work, number=1, repeat=3))


def megabytes(work: Work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def five_models() -> float:
    """Their time at the old commit, in a process of its own."""
    with checked_out(COMMIT) as tree:
        command = [sys.executable, __file__, "--five"]
        return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)}))


def compare(words: list[str]) -> None:
    old, data = five_models(), [cohort(PERSONS // 10), cohort(PERSONS)]
    weights = [zidovudine.weights(each) for each in data]
    print(f"The five models of {COMMIT} take {old:.2f} s on {len(data[1]):,} rows.")
    print(f"Scaling is from {len(data[0]):,} rows, or {len(data[1]) / len(data[0]):.1f} times.\n")
    print("| Work | Time, s | Over the five models | Memory, MB | Time, scaled | Memory, scaled |")
    print("|---|---|---|---|---|---|")
    for name, prepare in ROWS.items():
        if all(word in name for word in words):
            works = [prepare(each) for each in weights]
            turns = [[seconds(work) for work in works] for _ in range(3)]
            brief, time = map(min, zip(*turns, strict=True))
            small, memory = map(megabytes, works)
            print(
                f"| {name} | {time:.2f} | {time / old:.2f} | {memory:.0f} | {time / brief:.1f} "
                f"| {memory / small:.1f} |"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", IpwsurvWarning)
    if sys.argv[1:] == ["--five"]:
        frame = cohort(PERSONS)
        print(seconds(lambda: zidovudine.analysis(frame)))
    else:
        compare(sys.argv[1:])
