"""Fourteen million person-months from Parquet, on two workers that are limited to 2 GB each.

Run `python benchmarks/cluster.py [cohorts]`, with the `dask` extra installed. The file holds that
many (by default 100) simulated cohorts, with each subject's rows shuffled over two files.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import psutil
import zidovudine
from distributed import Client, LocalCluster
from tqdm import tqdm

from ipwsurv import datasets, msm_cox

BATCH = 5
FILES_PER_BATCH = 2


def write_cohorts(folder: Path, cohorts: int) -> float:
    """Each batch of subjects is shuffled and cut in two, so a subject lies in two files."""
    for batch in tqdm(range(cohorts // BATCH), desc="Writing Parquet"):
        men = datasets.zidovudine(2178 * BATCH, seed=batch)
        truth = men.attrs.pop("truth")["effect"]
        men = men.assign(ID=men["ID"] + batch * 100_000, STOP=men["MONTH"] + 1)
        men = men.sample(frac=1, random_state=batch, ignore_index=True)
        for part in range(FILES_PER_BATCH):
            men.iloc[part::FILES_PER_BATCH].to_parquet(
                folder / f"{batch}-{part}.parquet", index=False
            )
    return truth


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(cohorts: int) -> None:
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        truth = write_cohorts(Path(folder), cohorts)
        workers, data = client.run(lambda: psutil.Process().pid), dd.read_parquet(folder)
        steps = {
            "four weight models": lambda: zidovudine.weights(data),
            "summary of the weights": lambda: results["four weight models"].summary(),
            "pooled logistic model": lambda: msm_cox(
                zidovudine.OUTCOME, results["four weight models"]
            ),
            "Cox model": lambda: msm_cox(zidovudine.COX, results["four weight models"]),
        }
        results, seconds = {}, {}
        for name, step in (bar := tqdm(steps.items(), desc="Analysis")):
            bar.set_postfix_str(name)
            began = time.perf_counter()
            results[name] = step()
            seconds[name] = time.perf_counter() - began
        print(results["summary of the weights"], end="\n\n")
        for name, spent in seconds.items():
            print(f"{name}: {spent:.0f} s")
        for name in ("pooled logistic model", "Cox model"):
            fit = results[name]
            print(
                f"{name}: {fit.params['A']:.4f} (SE {fit.bse['A']:.4f}); the truth is {truth:.4f}"
            )
        peaks = np.round(list(client.run(peak_gigabytes).values()), 2)
        restarted = workers != client.run(lambda: psutil.Process().pid)
        print(f"Peak memory of the workers: {peaks} GiB; a worker was restarted: {restarted}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
