"""Person-trials at their start, by the arms that they enter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ipwsurv.baseline.groups import AFTER, BEFORE, OVERALL, BaselineGroup, Entrants
from ipwsurv.baseline.weighting import balance_notes, censoring_factor, check_same_treatment
from ipwsurv.data.cohort import Data, TimeColumns, open_cohort
from ipwsurv.data.persons import link_rows
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.result import Trial
from ipwsurv.trials.row_weights import TrialRows, trial_cohort


def person_trials_at_baseline(
    data: "Data | None",
    columns: Sequence[str],
    by: str | None,
    trial: Trial,
    id: str | None,
    time: TimeColumns | None,
) -> Entrants:
    """Each person-trial once overall, and in every arm that it follows in its first period."""
    emulation = TrialRows.of(trial, trial_cohort(trial, False, None)).emulation
    origin, clones, cohort = emulation.origin, emulation.expansion, emulation.cohort_rows.origin
    if by not in (None, "arm") or id not in (None, origin.id) or time not in (None, origin.time):
        raise IpwsurvError(
            "A trial's table is of its person-trials, by arm. Leave out by=, id= and time=; or, "
            "for a table of persons, pass the data with the result of ipw_weights."
        )
    panel, codebook = clones.entries, cohort.codebook
    if data is not None:
        given = open_cohort(data, origin.id, origin.time, periods=False)
        source, codebook = given.panels.only("table_one()"), codebook | given.codebook
        try:
            link = link_rows(origin, source, ())[clones.starts]
        except IpwsurvError as error:
            raise IpwsurvError(
                "The data lack rows that the trial was made from. Pass those data, or None. To "
                "describe fewer persons, use eligible= in emulate."
            ) from error
        check_same_treatment(source, link, origin, clones.starts, list(emulation.treatments))
        panel = replace(panel, source=source, link=link)

    everyone, sampling = np.arange(len(clones.starts)), emulation.sampling[clones.starts]
    arms = [
        BaselineGroup(f"arm = {name}", str(name), everyone[sizes > 0], sampling[sizes > 0], True)
        for name, sizes in zip(emulation.protocol.strategies, clones.sizes, strict=True)
    ]
    first, processes = clones.panel.first, emulation.product.processes
    weights = emulation.values[first] / censoring_factor(processes, clones.panel.link[first])
    stages = {
        BEFORE: [BaselineGroup(OVERALL, OVERALL, everyone, sampling, False), *arms],
        AFTER: [arm.weighted(weights[clones.arm[first] == k]) for k, arm in enumerate(arms)],
    }
    facts = [("Weights", emulation.style())]
    if cohort.sample is not None:
        facts.insert(0, ("Case-cohort", str(cohort.sample)))
    notes = [*_notes(emulation), *balance_notes(processes, columns, codebook)]
    return Entrants(panel, everyone, codebook, stages, "person-trial", "arm", facts, notes)


def _notes(emulation: Emulation) -> Iterator[str]:
    starts, entered = emulation.expansion.starts, (emulation.expansion.sizes > 0).sum(axis=0)
    persons = len(np.unique(emulation.origin.subject[starts]))
    yield (
        f"Values are those at the start of {count(len(starts), 'person-trial')} of "
        f"{count(persons, 'person')}. An arm has those that follow its strategy in the first "
        "period, with that period's weight and no censoring factor."
    )
    if (entered != 1).any():
        yield (
            f"Overall counts each person-trial once: {(entered > 1).sum():,} enter several arms, "
            f"and {(entered == 0).sum():,} none."
        )
    if emulation.protocol.first_period == "adjust":
        yield 'Under first_period="adjust" the outcome model, and no weight, adjusts for baseline.'
