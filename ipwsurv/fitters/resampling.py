"""The one bootstrap loop: seeded replicates on any number of workers."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Generic, TypeVar

import numpy as np

from ipwsurv.errors import IpwsurvError, count, is_whole, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.progress import progress_bar, shows_progress
from ipwsurv.fitters.threads import one_blas_thread

T = TypeVar("T")

Replicate = Callable[[np.random.Generator], T]


@dataclass(frozen=True)
class Replicates(Generic[T]):
    """The results by replicate number, and the reasons why the others failed."""

    results: dict[int, T]
    failures: dict[int, str]
    entropy: int


def generator(entropy: int, number: int) -> np.random.Generator:
    """The random numbers of one replicate, which depend on nothing but the seed and its number."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))


def times_drawn(random: np.random.Generator, units: int) -> Array:
    """How often each unit comes up in a sample of the same size, drawn with replacement."""
    return np.bincount(random.integers(units, size=units), minlength=units)


def run_replicates(
    replicate: Replicate[T], reps: int, seed: int | None, jobs: int | None, progress: bool | None
) -> Replicates[T]:
    """Call `replicate` with each replicate's generator. It fails by raising `IpwsurvError`.

    `jobs` is joblib's `n_jobs`: None is one worker, or what `joblib.parallel_config` says.
    """
    import joblib

    if not is_whole(reps) or reps < 2:
        raise IpwsurvError(f"reps must be a whole number of 2 or more, such as 200, not {reps!r}.")
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise IpwsurvError(f"seed must be None or a whole number of 0 or more, not {seed!r}.")
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise IpwsurvError(f"jobs must be a number of workers, or -1 for all cores, not {jobs!r}.")
    entropy = np.random.SeedSequence(None if seed is None else int(seed)).entropy
    assert isinstance(entropy, int)
    workers = joblib.effective_n_jobs(jobs)
    progress = shows_progress(progress)
    # Each batch ships the matrices once, so batches are few; but enough to keep the bar moving.
    batches = np.array_split(
        np.arange(reps), reps if workers == 1 else min(reps, workers * (8 if progress else 2))
    )
    outcomes: dict[int, T | IpwsurvError] = {}
    with progress_bar(reps, "Bootstrap", progress) as bar:
        calls = (joblib.delayed(_batch)(replicate, entropy, batch.tolist()) for batch in batches)
        for done in _run(calls, jobs):
            outcomes.update(done)
            bar.update(len(done))
    failures = {n: str(v) for n, v in sorted(outcomes.items()) if isinstance(v, IpwsurvError)}
    results = {n: v for n, v in sorted(outcomes.items()) if not isinstance(v, IpwsurvError)}
    if failures:
        reason = Counter(failures.values()).most_common(1)[0][0]
        message = f"{len(failures)} of {count(reps, 'bootstrap replicate')} failed, most often so: "
        if len(results) < 2:
            raise IpwsurvError(message + reason)
        warn(
            f"{message}{reason} They are left out, so the intervals may be too narrow.",
            "failed-replicates",
        )
    return Replicates(results, failures, entropy)


def _run(calls: Iterator, jobs: int | None) -> Iterable[dict]:
    import joblib

    parallel = partial(joblib.Parallel, n_jobs=jobs, batch_size=1, max_nbytes=None)
    try:
        run = parallel(return_as="generator")
    except ValueError:  # some backends, such as multiprocessing, only return all results at once
        run = parallel()
    return run(calls)


@one_blas_thread()
def _batch(
    replicate: Replicate[T], entropy: int, numbers: list[int]
) -> dict[int, T | IpwsurvError]:
    outcomes: dict[int, T | IpwsurvError] = {}
    for number in numbers:
        try:
            outcomes[number] = replicate(generator(entropy, number))
        except IpwsurvError as error:
            outcomes[number] = error
    return outcomes
