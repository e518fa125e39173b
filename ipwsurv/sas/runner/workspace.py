"""All that a run holds between its steps."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.macro.symbols import MacroSymbols
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.data_set_options import for_output, with_options
from ipwsurv.sas.runner.libraries import Libraries
from ipwsurv.sas.runner.references import DataSetName
from ipwsurv.statements.files import ScriptFiles
from ipwsurv.statements.transcript import Place, Transcript


@dataclass
class SasWorkspace:
    """The state of a run.

    Attributes:
        where: Gives the rows of a data set on which the text of a WHERE condition holds.
        file_names: What FILENAME has assigned, by its name in lower case.
        options: The system options that were set, by their names in lower case.
        ods_output: From the lower-case name of a table to the data set that ODS OUTPUT asked for.
        models: What OUTMODEL= has kept, for INMODEL=.
        random: The data sets that rest on random draws.
        iterated: Whether a model has been fitted by iteration.
        hidden: What ODS has turned off: "all", or only the "listing". A program may close that
            and read its results elsewhere, so it hides only the BY groups after the first.
        remarked: The warnings and remarks of the current step, each of which is given once.
    """

    files: ScriptFiles
    libraries: Libraries
    where: Callable[["SasWorkspace", SasDataSet, str], Array]
    log: Transcript = field(default_factory=Transcript)
    symbols: MacroSymbols = field(default_factory=MacroSymbols)
    formats: FormatCatalog = field(default_factory=FormatCatalog)
    file_names: dict[str, str] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    ods_output: dict[str, DataSetName] = field(default_factory=dict)
    models: dict[DataSetName, object] = field(default_factory=dict)
    fits: list[MsmFit] = field(default_factory=list)
    random: set[DataSetName] = field(default_factory=set)
    generator: np.random.Generator = field(default_factory=lambda: np.random.default_rng(123456789))
    python: bool = False
    iterated: bool = False
    has_drawn: bool = False
    hidden: str = ""
    remarked: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.formats.options = self.options

    def say(self, text: str) -> None:
        """Print what SAS would put in its listing."""
        self.log.write(f"\n{text}\n")

    def note(self, text: str, kind: str = "NOTE") -> None:
        """Print what SAS would put in its log."""
        is_shown = "nonotes" not in self.options if kind == "NOTE" else self.is_new(text)
        if is_shown:
            self.log.note(f"{kind}: {text}\n")

    def remark(self, text: str) -> None:
        """Print words of our own, which are never compared with old output."""
        if self.is_new(text):
            self.log.remark(f"(ipwsurv: {text})\n")

    def warn_of_skip(self, what: str, place: Place) -> None:
        """Warn that something named in `skip` did not run. Its effects cannot all be known."""
        self.remark(f"{what} on {place} is skipped")
        warn(
            f"{place}: {what} is skipped. It may have changed any data set, macro variable, format "
            "or file, and later steps may use those as they were before it.",
            "skipped-command",
        )

    def is_new(self, text: str) -> bool:
        """Whether the current step has not said this yet."""
        new = text not in self.remarked
        self.remarked.add(text)
        return new

    def draw(self, seed: float = 0) -> np.random.Generator:
        """A generator for the current step, whose results then rest on random draws.

        With a positive seed it is a new one, and otherwise the run's own.
        """
        if not self.has_drawn:
            self.remark("random numbers are ours, so they will differ from SAS's")
        self.has_drawn = True
        self._mark_random()
        return np.random.default_rng(int(seed)) if seed >= 1 else self.generator

    def read(self, name: DataSetName, where: str = "") -> SasDataSet:
        """A data set under its options, and under the condition of a WHERE statement."""
        name = self.libraries.resolved(name)
        if name in self.random:
            self._mark_random()
        options = dict(name.options)
        if where:
            options["where"] = f"({where}) and {options['where']}" if "where" in options else where
        return with_options(self.libraries.read(name), options, self._holds)

    def write(self, name: DataSetName, data: SasDataSet) -> None:
        """Keep a data set under its options, with SAS's note. `_NULL_` is not kept."""
        if name.member == "_null_":
            return
        name = self.libraries.numbered(name)
        if unfit := {"obs", "firstobs", "in"} & {*name.options}:
            raise IpwsurvError(f"{min(unfit).upper()}= applies only to a data set that is read.")
        options, absent = for_output(name.options, data)
        for variable in absent:
            self.note_unreferenced(variable)
        data = with_options(data, options, self._holds)
        self.store(name, data)
        if self.log.entries and self.log.entries[-1].random:
            self.random.add(name)
        size = f"{data.length} observations and {len(data.names)} variables"
        self.note(f"The data set {name} has {size}.")

    def store(self, name: DataSetName, data: SasDataSet) -> None:
        """Keep a data set as it is, and forget what was known of an earlier one of that name."""
        self.libraries.write(name, data)
        self.models.pop(name, None)
        self.random.discard(name)

    def note_read(self, name: DataSetName, rows: int) -> None:
        """SAS's note on the rows that a step has read."""
        self.note(f"There were {rows} observations read from the data set {name}.")

    def note_unreferenced(self, variable: str) -> None:
        """SAS's warning that a variable to keep, drop or rename is not there."""
        where = "in the DROP, KEEP, or RENAME list"
        self.note(f"The variable {variable} {where} has never been referenced.", "WARNING")

    def _holds(self, data: SasDataSet, condition: str) -> Array:
        return self.where(self, data, condition)

    def _mark_random(self) -> None:
        if self.log.entries:
            self.log.entries[-1].random = True
