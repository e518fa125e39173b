"""Whether results are the same analysis of different imputations."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.tabulated import TabulatedCurves
from ipwsurv.msm.result import MsmFit
from ipwsurv.msm.signature import PERSONS, Signature

REMEDIES = {
    PERSONS: "Impute every column that the analysis uses, and analyse the same persons in each "
    "set. For a subgroup that depends on an imputed value, fit on everyone and pool "
    "risks(population=).",
    "coding": "Merge rare levels, so that each occurs in every imputation.",
    "constants": "Give your variables, such as a cut point, the same values for each set.",
    "times": "Give each the same periods, with horizon= in emulate() or times= in gformula().",
    "origin": "Start follow-up at the same time in each.",
}
"""By how the name of a setting begins."""


def check_fits(fits: Sequence[MsmFit]) -> None:
    """Raise unless each coefficient means the same in all."""
    signatures = _signatures(fits)
    _check_settings(each.settings for each in signatures)
    _check_knots(signatures)
    if differing := _differences(each.learned for each in signatures):
        raise IpwsurvError(
            f"{differing[0][0]} takes its knots, centre or scale from the data, and they differ "
            "between imputations, so its coefficients mean different things. Write the numbers in "
            "the formula, as in I((x - 50) / 10), poly(x, 2, raw=TRUE) or rcs(x, knots=[...]). Or "
            "pool the risks()."
        )
    _check_estimable([fit.params for fit in fits])
    _warn_if_identical([fit.params.to_numpy() for fit in fits])
    _warn_if_stale(signatures)


def _check_knots(signatures: Sequence[Signature]) -> None:
    if differing := _differences(each.splines for each in signatures):
        terms = " and ".join(f"{one} for {label}" for label, (_, one), _ in differing)
        raise IpwsurvError(
            f"The knots of {first_few(label for label, *_ in differing)} differ between "
            "imputations, so the models are not the same. Fix the knots in the formula, as by "
            f"writing {terms}, and refit."
        )


def _check_estimable(params: Sequence[pd.Series]) -> None:
    """An aliased term is absent, and changes the meaning of others. A separated one is NaN."""
    table = pd.concat(params, axis=1, ignore_index=True)
    everywhere = np.all([table.index.isin(each.index) for each in params], axis=0)
    lost = table.loc[table.notna().any(axis=1) | ~everywhere].isna()
    if lost.any(axis=None):
        raise IpwsurvError(
            f"There is no finite estimate of {first_few(lost.index[lost.any(axis=1)], 6)} in "
            f"result {first_few(lost.columns[lost.any()] + 1, 6)}, and an average over the "
            "others would be biased. Merge sparse levels or drop the term, and refit. Or pool the "
            "risks()."
        )


def check_risks(results: Sequence[Risks]) -> None:
    """Raise unless all are of the same curves, and have a variance."""
    signatures = _signatures(results)
    for curves in (each._curves for each in results):
        if not isinstance(curves, TabulatedCurves) or curves.draws is not None:
            continue
        if np.isnan(curves.covariances["risk"]).all():
            raise IpwsurvError(
                "Rubin's rules need a variance, and gformula() without weights has none. Pool the "
                "bootstrap() of each imputation's risks, or pass weights."
            )
    _check_settings(
        {"quantity": each._title, **signature.settings, **_shape(each)}
        for each, signature in zip(results, signatures, strict=True)
    )
    _check_knots(signatures)
    _warn_if_identical([each._risk for each in results])
    _warn_if_stale(signatures)


def _shape(risks: Risks) -> dict[str, str]:
    """The event times of a Cox model may differ, but not the periods of a pooled one."""
    line, resampled = risks._line, "percentiles" in dict(risks._facts)["Intervals"]
    shape = {
        "list of strategies": ", ".join(map(str, risks._names)),
        "time scale": f"{line.name} ({line.scale.unit})",
        "origin": f"{line.origin:.7g}",
        "kind of intervals": "bootstrap" if resampled else "formula",
    }
    if line.pooled:
        shape["times"] = f"{len(line.times)} through {line.scale.show(line.times[-1])}"
        for step, (time, clock) in enumerate(zip(line.times, line.clock, strict=True), 1):
            shape[f"times of step {step}"] = f"{time:.7g}, ending after {clock:.7g}"
    return shape


def _signatures(results: Sequence[MsmFit | Risks]) -> list[Signature]:
    signatures = [each._signature for each in results if each._signature is not None]
    if len(signatures) < len(results):
        raise IpwsurvError(
            "A result was saved by an earlier release, whose files do not say enough to show that "
            "the analyses are the same. Fit the models again."
        )
    if min(each.complete_df for each in signatures) < 1:
        raise IpwsurvError(
            "There are no more persons than parameters, so no degrees of freedom are left. Use a "
            "smaller model."
        )
    return signatures


def _check_settings(settings: Iterable[Mapping[str, str]]) -> None:
    if differing := _differences(settings):
        what, (i, one), (j, other) = differing[0]
        remedies = (remedy for start, remedy in REMEDIES.items() if what.startswith(start))
        raise IpwsurvError(
            f'The results differ in the {what}: "{one}" in result {i}, and "{other}" in result '
            f"{j}. {next(remedies, 'Run the same analysis on each imputed data set.')}"
        )


def _differences(
    results: Iterable[Mapping[str, str]],
) -> list[tuple[str, tuple[int, str], tuple[int, str]]]:
    """Each entry that two results have and disagree on, but for spaces; and their numbers."""
    first: dict[str, tuple[int, str]] = {}
    found: dict[str, tuple[int, str]] = {}
    for number, entries in enumerate(results, 1):
        for what, text in entries.items():
            if first.setdefault(what, (number, text))[1].replace(" ", "") != text.replace(" ", ""):
                found.setdefault(what, (number, text))
    return [(what, first[what], other) for what, other in found.items()]


def _warn_if_identical(estimates: Sequence[Array]) -> None:
    def same(one: Array, other: Array) -> bool:
        return one.shape == other.shape and np.allclose(one, other, 1e-10, 0, equal_nan=True)

    repeats = [i + 1 for i, own in enumerate(estimates) if any(same(own, x) for x in estimates[:i])]
    if len(repeats) == len(estimates) - 1:
        warn(
            "All results are identical, so the intervals allow nothing for missing data. Unless "
            "the analysis uses no imputed value, the same data were analysed each time: copy each "
            "imputed set as it is drawn, and refit the weights and the model on it.",
            "identical-imputations",
        )
    elif repeats:
        warn(
            f"Result {first_few(repeats)} is identical to an earlier one, so an imputation may "
            "count twice. Pass each once. If very few values are imputed, it can be chance.",
            "identical-imputations",
        )


def _warn_if_stale(signatures: Sequence[Signature]) -> None:
    """Weights of one imputation differ from the data of all the others, and keep their sum."""
    stale = [each.stale for each in signatures if each.stale]
    if len(stale) >= len(signatures) - 1 and len({x for own in stale for x in own.values()}) == 1:
        warn(
            f"The weights were estimated with other values of {first_few(stale[0])} than the "
            "imputed data have, so they leave confounding, and the intervals are too narrow. Call "
            "ipw_weights on each imputed set.",
            "identical-imputations",
        )
