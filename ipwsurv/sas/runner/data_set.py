"""A SAS data set. It is never changed once it is made, so its arrays are shared freely."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, suggest
from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.columns import joint_ranks, taken
from ipwsurv.statements.evaluation import as_value
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import in_order


@dataclass(frozen=True)
class SasVariable:
    """A variable with its attributes.

    Attributes:
        name: As it was first spelled.
        values: Doubles, or objects that are text without trailing blanks.
        length: In bytes. That of text is what it is padded and cut to.
        format: In capitals and with its dot, such as `DATE9.`; or empty.
    """

    name: str
    values: Array
    length: int = 8
    label: str = ""
    format: str = ""
    informat: str = ""

    @classmethod
    def of(cls, name: str, values: object, label: str = "", format: str = "") -> "SasVariable":
        """From numbers or text. Text gets the length of its longest value."""
        array = np.atleast_1d(as_value(values))
        length = (max(map(len, array), default=1) or 1) if array.dtype == object else 8
        return cls(name, array, length, label, format)

    @property
    def is_text(self) -> bool:
        """Whether it is a character variable."""
        return bool(self.values.dtype == object)


@dataclass(frozen=True)
class SortKey:
    """A variable of a BY statement."""

    name: str
    descending: bool = False


class SasDataSet:
    """Variables in order, found by name in any letter case. `length` counts the rows."""

    def __init__(self, variables: Iterable[SasVariable], length: int | None = None) -> None:
        self._variables: dict[str, SasVariable] = {}
        for variable in variables:
            if self._variables.setdefault(variable.name.lower(), variable) is not variable:
                raise IpwsurvError(f"Two variables would be named {variable.name}. Rename one.")
        first = next((len(variable.values) for variable in self), 0)
        self.length = first if length is None else length
        assert all(variable.values.shape == (self.length,) for variable in self)

    @classmethod
    def of(cls, columns: Mapping[str, object]) -> "SasDataSet":
        """From lists or arrays of one length."""
        return cls(SasVariable.of(name, values) for name, values in columns.items())

    def __iter__(self) -> Iterator[SasVariable]:
        return iter(self._variables.values())

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._variables

    def __getitem__(self, name: str) -> SasVariable:
        if name not in self:
            raise IpwsurvError(f"Variable {name} not found.{suggest(name, self.names)}")
        return self._variables[name.lower()]

    @property
    def names(self) -> list[str]:
        """The variables' names, as they are spelled."""
        return [variable.name for variable in self]

    def take(self, rows: Array) -> "SasDataSet":
        """The rows at these positions. A position of -1 is a row of missing values."""
        check_size(len(rows), len(self._variables))
        return SasDataSet((replace(v, values=taken(v.values, rows)) for v in self), len(rows))

    def select(self, names: Iterable[str]) -> "SasDataSet":
        """These variables, in this order."""
        return SasDataSet((self[name] for name in names), self.length)

    def with_variables(self, variables: Iterable[SasVariable]) -> "SasDataSet":
        """With more variables at the end. One of an existing name takes that one's place."""
        merged = self._variables | {variable.name.lower(): variable for variable in variables}
        return SasDataSet(merged.values(), self.length)

    def ranks(self, keys: Sequence[SortKey]) -> Array:
        """Each row's group by these variables, from 0 in sorted order. Missing is the lowest."""
        orders = (joint_ranks([in_order(self[k.name].values, -1)], self.length) for k in keys)
        signed = [-order if k.descending else order for k, order in zip(keys, orders, strict=True)]
        return joint_ranks(signed, self.length)

    def frame(self) -> pd.DataFrame:
        """The values as stored, for a Python function."""
        columns = {variable.name: variable.values for variable in self}
        return pd.DataFrame(columns, pd.RangeIndex(self.length), copy=False)


def stacked(parts: Sequence[SasDataSet]) -> SasDataSet:
    """Data sets end to end. A variable has its first attributes; absent, it is missing."""
    if len(parts) == 1:
        return parts[0]
    known: dict[str, list[SasVariable]] = {}
    for variable in (variable for part in parts for variable in part):
        known.setdefault(variable.name.lower(), []).append(variable)
    check_size(length := sum(part.length for part in parts), len(known))
    variables = []
    for name, (first, *others) in known.items():
        if any(other.is_text != first.is_text for other in others):
            raise IpwsurvError(f"Variable {first.name} is both character and numeric.")
        values = [
            part[name].values if name in part else taken(first.values, np.full(part.length, -1))
            for part in parts
        ]
        longest = max(variable.length for variable in known[name])
        variables.append(replace(first, values=np.concatenate(values), length=longest))
    return SasDataSet(variables, length)
