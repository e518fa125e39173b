"""A small data set with every kind of column that statements meet."""

import numpy as np
import pandas as pd


def people(n=400):
    rng = np.random.default_rng(7)
    d = pd.DataFrame({"ID": np.arange(n) // 4, **{f"x{j}": rng.normal(size=n) for j in (1, 2, 3)}})
    d["g"], d["h"] = rng.integers(1, 4, n), rng.integers(0, 2, n)
    d["site"] = rng.choice(["b", "Z", "a"], n)
    d["y"] = (rng.logistic(size=n) < d["x1"] + 0.4 * (d["g"] - 2)).astype(int)
    d["z"] = d["x1"] + rng.normal(size=n)
    d["visits"] = rng.poisson(np.exp(0.3 * d["x1"]))
    d["t"] = np.ceil(rng.exponential(20 * np.exp(-0.5 * d["x1"])))
    d["w"] = rng.uniform(0.5, 2, n)
    return d
