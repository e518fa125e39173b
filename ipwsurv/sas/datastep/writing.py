"""The data sets that a step makes, with KEEP, DROP and RENAME."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.reading import RowReader
from ipwsurv.sas.datastep.vector import ProgramVector, VectorSlot
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import at_slash, pieces
from ipwsurv.sas.runner.references import DataSetName, read_references, renamings
from ipwsurv.statements.limits import check_size, check_within

MAX_HELD = 2_000_000_000
"""Bytes in the values that one step has computed for its data sets."""

_BATCH = 200_000  # Values that are held as Python's objects, before they become arrays.
_STATEMENTS = {"set", "merge", "update", "retain"}


def output_names(text: str) -> list[DataSetName]:
    """The data sets that a DATA statement names."""
    text, options = at_slash(text)
    if options.lower() not in ("", "nolist"):
        raise IpwsurvError(f"{options.upper()} is not supported in the DATA statement. Remove it.")
    if len({*(names := read_references(text))}) < len(names):
        raise IpwsurvError("The DATA statement names a data set twice.")
    if words := {*map(str.lower, pieces(text))} & _STATEMENTS:
        raise IpwsurvError(f"{min(words).upper()} cannot name a data set. Is a semicolon missing?")
    return names or read_references("_data_")


class RowWriter:
    """One output data set. For variables that pass through, it records only what was last read."""

    def __init__(self, compiler: ExpressionCompiler, name: DataSetName) -> None:
        self.workspace, self.vector = compiler.workspace, compiler.vector
        self.name = name
        self._kept: dict[VectorSlot, str] = {}
        self._readers: Sequence[RowReader] = ()
        self._rows: list[Any] = []
        self._batches: dict[int, list[Array]] = {}
        self._pick: Callable[[list[Any]], Any] = tuple
        self._writers: Sequence[RowWriter] = ()
        self._length = self.held = self._batch = 0

    def prepare(
        self,
        readers: Sequence[RowReader],
        writers: Sequence["RowWriter"],
        lists: dict[str, list[str]],
    ) -> None:
        """Choose the variables, by the step's KEEP, DROP and RENAME and then by its own options."""
        kept = {s: s.name for s in self.vector.variables() if s.is_text is not None}
        options = {key: [text.strip("() ")] for key, text in self.name.options.items()}
        self._kept = self._chosen(self._chosen(kept, lists), options)
        self._readers, self._writers = readers, writers
        positions = [slot.at for slot in self._kept if not slot.passes_through]
        self._batches = {at: [] for at in (*positions, *(reader.turn for reader in readers))}
        self._pick = itemgetter(*[*self._batches, 0, 0])  # With two more, it always gives a tuple.
        self._batch = max(_BATCH // (len(self._batches) + 10), 200)

    def write(self) -> None:
        """Add the current row."""
        self._rows.append(self._pick(self.vector.values))
        if len(self._rows) == self._batch:
            self._flush()

    def finish(self) -> None:
        """Keep the data set."""
        self._flush()
        columns = {at: np.concatenate(self._batches.pop(at)) for at in [*self._batches]}
        for reader in self._readers:
            turns = columns[reader.turn].astype(np.int64)
            for slot, sources in reader.columns.items():
                if slot.passes_through and slot in self._kept:
                    columns[slot.at] = reader.plan.gathered(sources, turns)
        variables = [
            SasVariable(name, _stored(columns[s.at], s), s.length, s.label, s.format, s.informat)
            for s, name in self._kept.items()
        ]
        options = {
            k: v for k, v in self.name.options.items() if k not in ("keep", "drop", "rename")
        }
        self.workspace.write(
            replace(self.name, options=options), SasDataSet(variables, self._length)
        )

    def _flush(self) -> None:
        self._length += len(self._rows)
        check_size(self._length, len(self._kept))
        columns = [*zip(*self._rows, strict=True)] or [()] * len(self._batches)
        for (at, batches), column in zip(self._batches.items(), columns, strict=False):
            if isinstance(self.vector.values[at], str):
                texts = {text: text.rstrip(" ") for text in {*column}}
                batches.append(np.array([texts[text] for text in column], dtype=object))
                self.held += sum(map(sys.getsizeof, texts.values()))
            else:
                batches.append(np.array(column, dtype=float))
            self.held += batches[-1].nbytes
        self._rows.clear()
        held = sum(writer.held for writer in self._writers)
        check_within(held, MAX_HELD, "bytes written by one data step")

    def _chosen(
        self, kept: dict[VectorSlot, str], lists: dict[str, list[str]]
    ) -> dict[VectorSlot, str]:
        known = {name.lower() for name in kept.values()}
        keep, drop = (self._listed(lists.get(key, []), kept) for key in ("keep", "drop"))
        new = renamings(" ".join(lists.get("rename", [])))
        for name in sorted({*keep, *drop, *new} - known - {*self.vector.slots}):
            self.workspace.note_unreferenced(name)
        wanted = (keep if "keep" in lists else known) - drop
        return {s: new.get(n.lower(), n) for s, n in kept.items() if n.lower() in wanted}

    def _listed(self, texts: list[str], kept: dict[VectorSlot, str]) -> set[str]:
        """The lists are read with the names that the variables have by now."""
        renamed = [replace(slot, name=name) for slot, name in kept.items()]
        names = ProgramVector.of(renamed).names(" ".join(texts))
        return {name.lower() for name in names}


def _stored(values: Array, slot: VectorSlot) -> Array:
    """A number that is stored in under 8 bytes loses its last ones."""
    if slot.is_text or slot.length >= 8:
        return values
    lost = np.uint64(8 * (8 - slot.length))
    return (np.ascontiguousarray(values).view(np.uint64) >> lost << lost).view(np.float64)
