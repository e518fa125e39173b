"""A trial's summary, and the boxes of its flow diagram."""

from typing import TYPE_CHECKING

from ipwsurv.errors import count, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.flow import flow_diagram
from ipwsurv.report.table import Table
from ipwsurv.trials.clones import CloneRows
from ipwsurv.trials.counts import Events, count_by_arm
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.strategies import in_words
from ipwsurv.weights.describe import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def summary_table(emulation: Emulation, event: Events, notes: tuple[str, ...]) -> Table:
    """The protocol, the weights and the counts, by arm."""
    protocol, extent, product = emulation.protocol, emulation.extent, emulation.product
    counts, events = count_by_arm(emulation, event)
    facts = [
        ("Protocol", protocol.describe()),
        ("Cohort", f"{count(extent.persons, 'person')}, {count(extent.cohort_rows, 'row')}"),
    ]
    if (sample := emulation.cohort_rows.origin.sample) is not None:
        facts.append(("Design", f"case-cohort, {sample}"))
    condition = "" if protocol.eligible is None else f"{protocol.eligible}: "
    facts += [("Eligible", condition + ", ".join(_eligible(emulation)))]
    facts += [("Weights", emulation.style())]
    for code, (name, strategy) in enumerate(protocol.strategies.items()):
        own = emulation.weights.view(_of_arm, product.expansions, code)
        weights = f"; weights {one_line(own)}" if product.processes else ""
        facts.append((f"  {name}", in_words(strategy) + weights))
    remarks = [
        "A person-trial enters each arm that it follows in its first period, so one event can "
        "count in several. Counts are unweighted."
    ]
    if event is None and events:
        remarks.append(
            f"Events are counted for whatever is 1 on last rows only: {first_few(events, 6)}. To "
            "name the outcome, use summary(event=)."
        )
    elif not events:
        remarks.append("No column looks like an event. To count one, use summary(event=).")
    return Table("Emulated target trial", counts, tuple(facts), (*remarks, *notes))


def draw_flow(emulation: Emulation, event: Events, ax: "Axes | None") -> "Axes":
    """From the cohort through eligibility to the arms, and to what became of each."""
    extent, protocol = emulation.extent, emulation.protocol
    counts, arms = count_by_arm(emulation, event)[0], []
    codebook = emulation.cohort.codebook
    events = {f"events ({c})": f"events ({label})" for c, label in codebook.variables.items()}
    for name, row in counts.iterrows():
        entered = [str(name), count(row["person-trials"], "person-trial")]
        if protocol.trials == "every":
            entered.append(count(row["persons"], "person"))
        if row["not entered"]:
            entered.append(f"{row['not entered']:,} did not enter")
        ends = row.drop(["persons", "person-trials", "rows", "not entered"])
        lines = [f"{events.get(str(end), end)}: {n:,}" for end, n in ends.items()]
        arms.append((entered, [line[0].upper() + line[1:] for line in lines]))
    sampled = emulation.cohort_rows.origin.sample is not None
    cohort = ["Case-cohort sample" if sampled else "Cohort", count(extent.persons, "person")]
    never = extent.persons - extent.eligible
    excluded = ["Never eligible", count(never, "person")] if never else []
    return flow_diagram(ax, cohort, excluded, ["Eligible", *_eligible(emulation)], arms)


def _of_arm(values: Array, expansion: CloneRows, code: int) -> Array:
    return values[expansion.sizes[:code].sum() : expansion.sizes[: code + 1].sum()]


def _eligible(emulation: Emulation) -> list[str]:
    extent = emulation.extent
    times, show = extent.start_times, extent.scale.show
    when = show(times[0]) if len(times) == 1 else f"{show(times[0])} to {show(times[-1])}"
    time = emulation.cohort.codebook.variable(str(emulation.cohort_rows.cohort.time))
    return [
        count(extent.eligible, "person"),
        f"{count(extent.person_trials, 'person-trial')} from {time} = {when}",
    ]
