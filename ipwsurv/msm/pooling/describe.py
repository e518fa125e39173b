"""The facts and notes of a pooled result, from those of its inputs."""

from collections.abc import Sequence

from ipwsurv.errors import first_few
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.result import MsmFit

Facts = tuple[tuple[str, str], ...]


def complete_df(inputs: Sequence[MsmFit | Risks]) -> int:
    """The fewest degrees of freedom with complete data that any input has."""
    return min(each._signature.complete_df for each in inputs if each._signature is not None)


def pooled_facts(facts: Sequence[Facts], df: int) -> Facts:
    """The first input's, marked where another's differ; and a line on the pooling."""
    lines = [
        (name, text if all((name, text) in own for own in facts) else f"{text} (first imputation)")
        for name, text in facts[0]
    ]
    rules = (
        f"{len(facts)}, pooled by Rubin's rules; t intervals on Barnard and Rubin's degrees of "
        f"freedom ({df:,} with complete data)"
    )
    return *lines, ("Imputations", rules)


def pooled_notes(notes: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each note once. One that only some inputs have says which."""
    having: dict[str, list[int]] = {}
    for number, own in enumerate(notes, 1):
        for note in dict.fromkeys(own):
            having.setdefault(note, []).append(number)
    return tuple(
        note if len(numbers) == len(notes) else f"Imputation {first_few(numbers, 10)}: {note}"
        for note, numbers in having.items()
    )
