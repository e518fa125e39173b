"""The BY statement."""

import re
from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.runner.data_set import SasDataSet, SortKey
from ipwsurv.sas.runner.references import variable_list


@dataclass(frozen=True)
class ByStatement:
    """A BY statement's keys, and whether it has NOTSORTED."""

    keys: tuple[SortKey, ...] = ()
    notsorted: bool = False

    @property
    def names(self) -> list[str]:
        """Its variables."""
        return [key.name for key in self.keys]

    def checked_ranks(self, data: SasDataSet, name: str) -> Array:
        """Each row's group by stored values. Raises, as SAS does, if the data are out of order."""
        ranks = data.ranks(self.keys)
        if not self.notsorted and (falls := np.flatnonzero(np.diff(ranks) < 0)).size:
            raise IpwsurvError(
                f"Data set {name} is not sorted by {' '.join(self.names)}: observation "
                f"{falls[0] + 2} is out of order. Sort it first, with PROC SORT."
            )
        return ranks

    def starts(self, data: SasDataSet, formats: FormatCatalog, name: str) -> Array:
        """The first row of each group in a procedure, which groups by formatted values."""
        changes = np.diff(self.checked_ranks(data, name), prepend=-1) != 0
        if any(data[key].format for key in self.names):
            shown = data.select(self.names).take(np.flatnonzero(changes))
            texts = list(zip(*map(formats.formatted, shown), strict=True))
            changes[changes] = [a != b for a, b in zip(texts, [None, *texts], strict=False)]
        return np.flatnonzero(changes)


def read_by(text: str, data: SasDataSet) -> ByStatement:
    """Read a BY statement's text, such as `a descending b notsorted`."""
    if re.search(r"(?i)\bgroupformat\b", text):
        raise IpwsurvError("GROUPFORMAT is not supported. Make the formatted value a variable.")
    text, notsorted = re.subn(r"(?i)\bnotsorted\b", " ", text)
    keys: dict[str, SortKey] = {}
    for number, part in enumerate(re.split(r"(?i)\bdescending\b", text)):
        for at, name in enumerate(variable_list(part, data)):
            keys.setdefault(name, SortKey(name, descending=number > 0 and at == 0))
    return ByStatement(tuple(keys.values()), bool(notsorted))
