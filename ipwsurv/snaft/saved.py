"""G-estimates and their bootstraps, to and from the saved format."""

from dataclasses import dataclass
from typing import NoReturn

from ipwsurv.fitters.matrix import Array
from ipwsurv.models.saved import restore_draws, store_draws
from ipwsurv.report.stored import (
    Stored,
    from_numbers,
    needs_rows,
    to_numbers,
    to_pairs,
    without_ids,
)
from ipwsurv.snaft.bootstrap import SnaftBootstrap
from ipwsurv.snaft.describe import SnaftAccount
from ipwsurv.snaft.equation import critical_statistic
from ipwsurv.snaft.result import SnaftFit
from ipwsurv.snaft.specification import SearchRange
from ipwsurv.snaft.steps import Steps

LEVELS = (0.1, 0.05, 0.01)
"""With several parameters, the values of alpha whose confidence sets are saved."""


@dataclass(frozen=True, eq=False)
class SavedSurface:
    """What is kept of a search over several parameters. `sets` are by critical value."""

    estimate: Array
    sets: dict[float, list[Array]]

    def pieces(self, critical: float) -> list[Array]:
        """For each parameter, the intervals that are not rejected at this critical value."""
        if critical not in self.sets:
            needs_rows(" Intervals are saved for alpha = 0.1, 0.05 and 0.01.")
        return self.sets[critical]

    def __getattr__(self, name: str) -> NoReturn:
        """All else that a `Surface` has needs the rows."""
        if name.startswith("_"):
            raise AttributeError(name)
        needs_rows()


class LoadedSnaftFit(SnaftFit):
    """A g-estimate without its rows."""

    def __init__(self, stored: Stored) -> None:
        names = [str(name) for name in stored["names"]]
        low, high, psi, at_zero = (
            to_numbers(stored[key], len(names)) for key in ("low", "high", "params", "at_zero")
        )
        solution: Steps | SavedSurface
        if (steps := stored["steps"]) is not None:
            edges = to_numbers(steps["edges"], -1)
            statistic = to_numbers(steps["statistic"], len(edges) - 1)
            solution = Steps(edges, statistic, to_numbers(steps["roots"], -1, 4))
        else:
            sets = {
                critical_statistic(float(alpha)): [to_numbers(ends, -1, 2) for ends in pieces]
                for alpha, pieces in stored["sets"].items()
            }
            solution = SavedSurface(psi, sets)
        facts, notes = to_pairs(stored["facts"]), tuple(map(str, stored["notes"]))
        vars(self).update(
            _box=SearchRange(low, high, int(stored["grid"])),
            _solution=solution,
            _at_zero=at_zero,
            _names=names,
            _account=SnaftAccount(names, list(stored["labels"]), facts, notes),
        )

    @property
    def _analysis(self) -> NoReturn:
        needs_rows()


class LoadedSnaftBootstrap(SnaftBootstrap):
    """The draws of psi without the rows."""

    def __init__(self, stored: Stored) -> None:
        vars(self).update(restore_draws(stored))

    @property
    def _analysis(self) -> NoReturn:
        needs_rows()


def store_snaft(fit: SnaftFit) -> Stored:
    """With one parameter, the whole curve of its test; with several, their confidence sets."""
    solution, steps, sets = fit._solution, None, {}
    if isinstance(solution, Steps):
        steps = {
            key: from_numbers(getattr(solution, key)) for key in ("edges", "statistic", "roots")
        }
    else:
        sets = {str(alpha): list(map(from_numbers, fit._sets(alpha).pieces)) for alpha in LEVELS}
    ids = [] if isinstance(fit, LoadedSnaftFit) else [fit._analysis.follow_up.panel.id]
    return {
        "names": fit._names,
        "labels": fit._account.labels,
        "params": from_numbers(fit.params.to_numpy()),
        "at_zero": from_numbers(fit._at_zero),
        "low": from_numbers(fit._box.low),
        "high": from_numbers(fit._box.high),
        "grid": int(fit._box.size),
        "steps": steps,
        "sets": sets,
        "facts": fit._account.facts,
        "notes": without_ids(fit._account.notes, ids),
    }


def store_snaft_bootstrap(boot: SnaftBootstrap) -> Stored:
    """Its draws, and what it prints."""
    loaded = isinstance(boot, LoadedSnaftBootstrap)
    return store_draws(boot, [] if loaded else [boot._analysis.follow_up.panel.id])
