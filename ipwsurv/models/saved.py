"""Coefficients and bootstrap draws, to and from the saved format."""

from dataclasses import asdict

import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.models.coefficients import Coefficients
from ipwsurv.models.draws import Draws
from ipwsurv.models.estimates import Estimates
from ipwsurv.models.specification import Specification
from ipwsurv.models.term_rows import TermRow
from ipwsurv.report.stored import Stored, from_numbers, to_numbers, to_pairs, without_ids


def check_anonymous(spec: Specification, ids: list[str | None]) -> None:
    """Raise if coefficients are named after the values of any of the columns `ids`."""
    named = {
        name for label in spec.design.labels for name, level in label.parts if level is not None
    }
    if found := [id for id in ids if id in named]:
        raise IpwsurvError(
            f"The model has a coefficient for each {found[0]}, and a saved result holds no ids. "
            "Export its table instead."
        )


def store_coefficients(result: Estimates) -> Stored:
    """The keys that every kind of fit has."""
    own = result._coefficients
    return {
        "formula": own.formula,
        "nobs": int(own.nobs),
        "loglik": from_numbers(own.loglik),
        "names": own.names,
        "params": from_numbers(own.params),
        "covariance": from_numbers(result.cov_params().to_numpy()),
        "df": None if own.df is None else int(own.df),
        "rows": [asdict(row) for row in own.rows],
    }


def restore_coefficients(stored: Stored) -> Coefficients:
    """The coefficients of a saved result."""
    names, k = [str(name) for name in stored["names"]], len(stored["names"])
    return Coefficients(
        str(stored["formula"]),
        int(stored["nobs"]),
        float(to_numbers(stored["loglik"])),
        names,
        to_numbers(stored["params"], k),
        to_numbers(stored["covariance"], k, k),
        None if stored["df"] is None else int(stored["df"]),
        _rows(stored),
    )


def store_draws(draws: Draws, ids: list[str | None]) -> Stored:
    """The keys that every kind of bootstrap has."""
    return {
        "title": draws._title,
        "names": list(draws._params.index),
        "params": from_numbers(draws._params.to_numpy()),
        "replicates": draws._draws.index.tolist(),
        "draws": from_numbers(draws._draws.to_numpy()),
        "failed": draws.failed,
        "ratio": draws._ratio,
        "rows": [asdict(row) for row in draws._rows],
        "counts": dict(draws._counts),
        "facts": draws._facts,
        "notes": without_ids(draws.notes, ids),
    }


def restore_draws(stored: Stored) -> Stored:
    """The fields of `Draws`."""
    names, numbers = stored["names"], pd.Index(stored["replicates"], name="replicate")
    draws = to_numbers(stored["draws"], len(numbers), len(names))
    return {
        "_params": pd.Series(to_numbers(stored["params"], len(names)), names),
        "_draws": pd.DataFrame(draws, numbers, names),
        "failed": int(stored["failed"]),
        "_title": str(stored["title"]),
        "_facts": to_pairs(stored["facts"]),
        "_ratio": stored["ratio"],
        "notes": tuple(map(str, stored["notes"])),
        "_rows": _rows(stored),
        "_counts": {str(name): int(number) for name, number in stored["counts"].items()},
    }


def _rows(stored: Stored) -> tuple[TermRow, ...]:
    return tuple(TermRow(**{**row, "plus": tuple(row["plus"])}) for row in stored["rows"])
