"""Reading and writing files, beside pandas in the same process.

python benchmarks/files.py [PERSONS]

The default is 1.4 million person-months. Times are by the clock, since both may use several cores,
and the best of three turns. Growth is from a tenth of the persons to all of them. Memory is the
peak that Python and NumPy allocate.
"""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ipwsurv import datasets, read_data, write_data

Call = Callable[[], object]


def cohorts(persons: int) -> dict[str, pd.DataFrame]:
    own = datasets.zidovudine(persons, seed=1)
    mixed = pd.DataFrame(
        {
            "id": "P" + own["ID"].astype(str).str.zfill(6),
            "month": own["MONTH"],
            "visit": pd.Timestamp(1990, 1, 1)
            + pd.to_timedelta(own["ID"] % 999 + 30 * own["MONTH"], "D"),
            "treated": np.where(own["A"], "yes", "no"),
            "aids": np.where(own["AIDS"], "yes", "no"),
            "age": own["AGE_0"],
            "cd4": np.random.default_rng(1).lognormal(6, 0.5, len(own)),
            "died": own["D"],
        }
    )
    return {"own types": own, "doubles": own.astype(float), "mixed": mixed}


def write_csv(data: pd.DataFrame, path: Path) -> None:
    """The file that `to_csv` writes, sooner."""
    texts = {}
    for name, column in data.items():
        codes, values = pd.factorize(column)
        texts[name] = pa.array(list(values.astype(str))).take(pa.array(codes, mask=codes < 0))
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(",".join(data).encode() + b"\n")
        pyarrow.csv.write_csv(pa.table(texts), file, options)


def jobs(data: pd.DataFrame, folder: Path) -> dict[str, tuple[Call, Call, float]]:
    """Our call, pandas' call and the target for their ratio."""
    csv, dta, out = folder / "d.csv", folder / "d.dta", folder / "out.dta"
    dates = dict.fromkeys(data.select_dtypes("datetime"), "td")
    write_csv(data, csv)
    data.to_stata(dta, write_index=False, convert_dates=dates)
    return {
        "read .csv": (lambda: read_data(csv), lambda: pd.read_csv(csv), 2.5),
        "read .dta": (lambda: read_data(dta), lambda: pd.read_stata(dta), 3),
        "write .dta": (
            lambda: write_data(data, out),
            lambda: data.to_stata(out, write_index=False, convert_dates=dates),
            2,
        ),
    }


def seconds(*calls: Call) -> list[float]:
    """The best time of each, taking turns so that a slow spell of the machine hits all alike."""
    return list(np.min([[timeit(call, number=1) for call in calls] for _ in range(3)], axis=0))


def megabytes(call: Call) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(persons: int) -> None:
    tenth, rows = cohorts(persons // 10), []
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        for name, data in cohorts(persons).items():
            small = jobs(tenth[name], Path(other))
            for job, (ours, theirs, target) in jobs(data, Path(folder)).items():
                own, peer, before = seconds(ours, theirs, small[job][0])
                memory = megabytes(ours)
                growth = own / before, memory / megabytes(small[job][0])
                rows.append((name, job, own, peer, own / peer, target, memory, *growth))
    heads = [
        "data",
        "work",
        "ipwsurv",
        "pandas",
        "ratio",
        "target",
        "MB",
        "time growth",
        "MB growth",
    ]
    print(f"{len(data):,} rows, against {len(tenth[name]):,} for growth")
    print(pd.DataFrame(rows, columns=heads).round(2).to_string(index=False))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 21_780)
