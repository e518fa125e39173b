"""`Session.data`: the data sets of a run as DataFrames."""

import re
from collections.abc import Iterator, MutableMapping

import numpy as np
import pandas as pd

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.frames import Frame, as_pandas
from ipwsurv.data.time import EPOCH, days, unit_of
from ipwsurv.errors import IpwsurvError, suggest
from ipwsurv.files.statistical import SAS_DATE, SAS_DATETIME
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.formats.days import DAY_SECONDS
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.references import DataSetName, read_reference
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.columns import named_series, plain_values


class DataSets(MutableMapping[str, pd.DataFrame]):
    """Data sets by name, in any letter case. It lists those of WORK; `"lib.name"` finds others.

    Reading gives a copy, and assigning stores one.
    """

    def __init__(self, workspace: SasWorkspace) -> None:
        self._workspace = workspace

    def __getitem__(self, name: str) -> pd.DataFrame:
        return as_frame(self._workspace.libraries.read(self._existing(name)))

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str):
            return False
        try:
            return self._workspace.libraries.exists(_without_options(name))
        except IpwsurvError:
            return False

    def __setitem__(self, name: str, frame: Frame) -> None:
        self._workspace.store(_without_options(name), as_data_set(frame))

    def __delitem__(self, name: str) -> None:
        self._workspace.libraries.delete(self._existing(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._workspace.libraries.members("work"))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __repr__(self) -> str:
        return f"Data sets: {', '.join(self) or 'none'}"

    def _existing(self, name: str) -> DataSetName:
        if not self._workspace.libraries.exists(reference := _without_options(name)):
            raise KeyError(f"There is no data set {name}.{suggest(name.lower(), list(self))}")
        return reference


def _without_options(name: str) -> DataSetName:
    if (reference := read_reference(name)).options:
        raise IpwsurvError(f"Give the data set's name without options, not {name}.")
    return reference


def as_data_set(frame: Frame) -> SasDataSet:
    """A frame's copy. Dates become days since 1960, and dates with a time of day become seconds.

    A frame from `as_frame` gets its formats back, which may group values or settle that unit.
    """
    codebook, variables = Codebook.of(frame), []
    formats = frame.attrs.get("formats", {}) if isinstance(frame, pd.DataFrame) else {}
    for name, series in named_series(frame):
        if not re.fullmatch(r"[^\W\d]\w{0,31}", name):
            raise IpwsurvError(f"SAS cannot name a variable {name!r}. Rename that column.")
        values, format = _stored(series, formats.get(name, ""))
        if values.dtype == object:
            values = np.array([text.rstrip(" ") for text in values], dtype=object)
        variables.append(SasVariable.of(name, values, codebook.variables.get(name, ""), format))
    return SasDataSet(variables, len(as_pandas(frame)))


def _stored(series: pd.Series, format: str) -> tuple[Array, str]:
    """A column's values, with the format that it had if that still suits them."""
    if unit_of(series) == "number":
        values = plain_values(series)
        suits = not _unit(format) and format.startswith("$") == (values.dtype == object)
        return values, format if suits else ""
    values = days(series)
    if unit_of(series) != "date":
        return values, ""
    if not _unit(format):
        format = "DATETIME20." if (np.nan_to_num(values) % 1).any() else "DATE9."
    return (np.round(values * DAY_SECONDS, 5) if _unit(format) == 1 else values), format


def _unit(format: str) -> int:
    """The seconds in a unit of a date or a datetime with this format; 0 for any other format."""
    units = (SAS_DATETIME, 1), (SAS_DATE, DAY_SECONDS)
    return next((unit for name, unit in units if re.fullmatch(rf"({name})[\d.]*", format)), 0)


def as_frame(data: SasDataSet) -> pd.DataFrame:
    """A data set's copy, with labels and formats in `attrs`. A date's format makes a date."""
    frame = pd.DataFrame({v.name: _typed(v) for v in data}, pd.RangeIndex(data.length), copy=True)
    if labels := {variable.name: variable.label for variable in data if variable.label}:
        frame.attrs["labels"] = labels
    if formats := {variable.name: variable.format for variable in data if variable.format}:
        frame.attrs["formats"] = formats
    return frame


def _typed(variable: SasVariable) -> object:
    if variable.is_text:
        return variable.values
    values = np.where(np.isnan(variable.values), np.nan, variable.values)
    unit = _unit(variable.format)
    if unit and not (np.abs(values * unit) > 8e9).any():  # pandas 2 holds 1678 to 2261.
        return EPOCH + pd.to_timedelta(values * unit, unit="s")
    return values
