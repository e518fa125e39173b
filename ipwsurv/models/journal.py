"""`model_table`: the estimates of one model or several, as a journal prints them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipwsurv.errors import IpwsurvError, first_few, suggest
from ipwsurv.models.term_rows import TermRow, caution_notes, has_effect_coded_product
from ipwsurv.report.journal import INDENT, check_digits, p_value, with_interval
from ipwsurv.report.table import Printable, Table, percent

FACTS = ("Model", "Modelled", "Design", "Trial", "Variance", "Bootstrap", "Interval", "Imputations")
"""The facts of a result that go below its table."""


@dataclass(frozen=True, eq=False)
class Effects:
    """A result's estimates and words, as `model_table` needs them.

    Attributes:
        values: By coefficient, against its reference: the estimate, two limits and p.
        ratio: What the estimates are, if they are ratios.
        counts: Such as the subjects and the events.
    """

    title: str
    rows: tuple[TermRow, ...]
    values: pd.DataFrame
    ratio: str | None
    counts: Mapping[str, int]
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str]


class HasEffects(Printable):
    """A fit, a bootstrap or a g-estimate, which exports as its `model_table`."""

    def _effects(self, alpha: float) -> Effects:
        raise NotImplementedError

    def _exported(self, digits: int | None = None) -> Table:
        return model_table(self, digits=2 if digits is None else digits)


def model_table(
    models: HasEffects | Mapping[str, HasEffects],
    terms: str | Sequence[str] | None = None,
    *,
    digits: int = 2,
    alpha: float = 0.05,
    p: bool | None = None,
) -> Table:
    """Estimates as journals print them, "0.88 (0.64, 1.19)", with reference rows and labels.

    Args:
        models: A fit, a bootstrap or a g-estimate; or several by name, to set side by side.
        terms: The terms to show, as the formula writes them, or single coefficients. By default,
            all but the intercept and the terms in time alone.
        digits: The number of decimals.
        alpha: Intervals have the level 1 - alpha.
        p: Whether to show p-values. By default, only for a single model.

    Returns:
        A table for `export`. Its `to_frame()` has the numbers, by the names of the coefficients.

    Examples:
        >>> from ipwsurv import datasets, model_table, msm_cox
        >>> d = datasets.competing_events(n=500, seed=1)
        >>> crude, adjusted = (msm_cox(f, data=d) for f in ("D1 ~ A", "D1 ~ A + C(V)"))
        >>> model_table({"Crude": crude, "Adjusted": adjusted}).export("models.docx")
    """
    check_digits(digits)
    named = models if isinstance(models, Mapping) else {"": models}
    if not named or not all(isinstance(model, HasEffects) for model in named.values()):
        raise IpwsurvError(
            'model_table takes a fit, or several by name, as in {"Crude": a, "Weighted": b}. For '
            "risks, use their contrast_table()."
        )
    effects = {str(name): model._effects(alpha) for name, model in named.items()}
    if any(has_effect_coded_product(each.rows) for each in effects.values()):
        raise IpwsurvError(
            "Under effect coding, the terms of a product compare with an average and not with a "
            "reference. Refit with param=ref in class_=, or export the coefficients with summary()."
        )
    rows = _chosen({name: each.rows for name, each in effects.items()}, terms)
    p = len(effects) == 1 if p is None else p
    cells = _cells(effects, rows, digits, alpha, p)
    names = list(dict.fromkeys(row.name for own in rows.values() for row in own if row.name))
    numbers = {name: _numbers(each, names, alpha, p) for name, each in effects.items()}
    frame = pd.concat(numbers, axis=1) if isinstance(models, Mapping) else numbers[""]
    labels, references = _labels(rows)
    titles = {each.title for each in effects.values()}
    title = titles.pop() if len(titles) == 1 else "Estimates by model"
    facts, notes = _footer(effects, rows, alpha)
    return Table(title, frame, facts, (*references, *notes), {}, labels, cells)


def _chosen(
    rows: Mapping[str, Sequence[TermRow]], terms: str | Sequence[str] | None
) -> dict[str, list[TermRow]]:
    """Each model's rows that are shown. A reference level is, if any of its term is."""
    if isinstance(terms, Iterable) and not isinstance(terms, str):
        wanted = [str(term) for term in terms]
    else:
        wanted = [] if terms is None else [str(terms)]
    everything = [row for own in rows.values() for row in own]
    known = {key for row in everything for key in _keys(row)}
    for term in wanted:
        if _without_spaces(term) not in known:
            listed = list(dict.fromkeys(row.term for row in everything))
            raise IpwsurvError(
                f"No model has the term {term}. They are {first_few(listed, 30)}."
                f"{suggest(term, listed)}"
            )
    keys = set(map(_without_spaces, wanted))
    only_clock = all(row.clock for row in everything if row.name)

    def shown(own: Sequence[TermRow]) -> list[TermRow]:
        kept = [
            r for r in own if r.name and (_keys(r) & keys if keys else only_clock or not r.clock)
        ]
        return [r for r in own if r in kept or (not r.name and any(k.term == r.term for k in kept))]

    return {name: shown(own) for name, own in rows.items()}


def _keys(row: TermRow) -> set[str]:
    """What `terms` may call a row: by its coefficient, its term, or its variable."""
    return {_without_spaces(key) for key in (row.name, row.term, row.variable) if key}


def _without_spaces(text: str) -> str:
    return "".join(text.split())


def _cells(
    effects: Mapping[str, Effects],
    rows: Mapping[str, list[TermRow]],
    digits: int,
    alpha: float,
    p: bool,
) -> pd.DataFrame:
    """A line for each term, with its levels under it, and last the counts."""
    lines: dict[tuple[str, str], dict[str | None, dict[str, str]]] = {}
    scales, columns = {each.ratio for each in effects.values()}, []
    for name, each in effects.items():
        scale = f"{(each.ratio or 'estimate').capitalize()} ({percent(alpha)} CI)"
        column = scale if not name else name if len(scales) == 1 else f"{name}: {scale}"
        tests = f"{name} p".strip()
        columns += [column, tests] if p and each.values["p"].notna().any() else [column]
        for row in rows[name]:
            term = row.variable if row.level is not None else row.name or ""
            cell = lines.setdefault((term, row.heading), {}).setdefault(row.level, {})
            if row.name is None:
                cell[column] = f"{int(each.ratio is not None)} (reference)"
            else:
                estimate, low, high, probability = each.values.loc[row.name]
                cell[column] = with_interval(estimate, low, high, digits, ratio=bool(each.ratio))
                cell[tests] = p_value(probability)
        for what, number in each.counts.items():
            lines.setdefault(("", what), {}).setdefault(None, {})[column] = f"{number:,}"
    index, body = [], []
    for (_, heading), levels in sorted(lines.items(), key=lambda item: not item[0][0]):
        for level, cell in {None: {}, **levels}.items():
            index.append(heading if level is None else INDENT + level)
            body.append([cell.get(column, "") for column in columns])
    return pd.DataFrame(body, pd.Index(index, name="Term"), columns)


def _labels(rows: Mapping[str, list[TermRow]]) -> tuple[dict[object, str], list[str]]:
    """Labels and notes for Excel, which has a row for each coefficient and none for a reference.

    A label names its reference if the models agree on it. Where they do not, there is a note.
    """
    references: dict[str, dict[str, str | None]] = {}
    for model, own in rows.items():
        for row in (row for row in own if row.name is None):
            references.setdefault(row.term, {})[model] = row.level
    shared = {t: [*r.values()][0] for t, r in references.items() if len({*r.values()}) == 1}
    labels: dict[object, str] = {
        row.name: row.text + (f" (against {shared[row.term]})" if row.term in shared else "")
        for own in rows.values()
        for row in own
        if row.name and row.labelled
    }
    notes = [
        f"The reference of {term} is {', and '.join(f'{v} in {k}' for k, v in levels.items())}."
        for term, levels in references.items()
        if term not in shared
    ]
    return labels, notes


def _numbers(effects: Effects, names: list[str], alpha: float, p: bool) -> pd.DataFrame:
    level = percent(alpha)
    columns = [effects.ratio or "estimate", f"{level} lower", f"{level} upper", "p"]
    frame = effects.values.set_axis(columns, axis=1).reindex(names).rename_axis("term")
    return frame if p and frame["p"].notna().any() else frame.drop(columns="p")


def _footer(
    effects: Mapping[str, Effects], rows: Mapping[str, list[TermRow]], alpha: float
) -> tuple[tuple[tuple[str, str], ...], tuple[str, ...]]:
    """How each model was fitted, and everything that it warned of."""
    facts, notes = [], []
    if "" not in effects and len(scales := {each.ratio for each in effects.values()}) == 1:
        notes.append(f"Entries are {scales.pop() or 'estimate'}s ({percent(alpha)} CI).")
    for name, each in effects.items():
        own = [fact for fact in each.facts if fact[0] in FACTS]
        facts += [(name, ". ".join(f"{k}: {text}" for k, text in own))] if name and own else own
        cautions = caution_notes(each.rows, [row.name for row in rows[name]])
        notes += [f"{name}: {note}" if name else note for note in (*cautions, *each.notes)]
    return tuple(facts), tuple(notes)


def effect_values(
    estimate: pd.Series, low: ArrayLike, high: ArrayLike, p: ArrayLike = np.nan
) -> pd.DataFrame:
    """The `values` of `Effects`."""
    return pd.DataFrame({"estimate": estimate, "low": low, "high": high, "p": p})
