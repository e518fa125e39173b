"""Where data sets are kept: WORK in memory, and the others in the folders that LIBNAME names."""

import re
from pathlib import Path

from ipwsurv.errors import IpwsurvError, suggest
from ipwsurv.sas.runner.data_files import (
    OWN_SUFFIX,
    SAVED_SUFFIX,
    load_data_set,
    saved_bytes,
    without_tiny,
)
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.references import DataSetName
from ipwsurv.statements.files import ScriptFiles


class Libraries:
    """Data sets by name, without their options.

    Attributes:
        folders: By the name of each library, in lower case.
        transports: The libraries whose entry in `folders` is a transport file.
        last: The data set that was made last, which is the default.
        unknown: Those that a skipped step may have written, each with that step's name.
    """

    def __init__(self, files: ScriptFiles) -> None:
        self.files = files
        self.work: dict[str, SasDataSet] = {}
        self.folders: dict[str, str] = {}
        self.transports: set[str] = set()
        self.last: DataSetName | None = None
        self.unknown: dict[DataSetName, str] = {}
        self._numbered = 0
        self._loaded: tuple[object, SasDataSet] | None = None

    def resolved(self, name: DataSetName) -> DataSetName:
        """The name, or for `_LAST_` that of the data set which it stands for."""
        if (name.library, name.member) != ("work", "_last_"):
            return name
        if self.last is None:
            raise IpwsurvError("No data set has been made yet. Name one with DATA=.")
        return DataSetName(self.last.library, self.last.member, name.options, self.last.path)

    def numbered(self, name: DataSetName) -> DataSetName:
        """The name, or for `_DATA_` the next of DATA1, DATA2 and so on."""
        if (name.library, name.member) != ("work", "_data_"):
            return name
        self._numbered += 1
        while f"data{self._numbered}" in self.work:
            self._numbered += 1
        return DataSetName("work", f"data{self._numbered}", name.options)

    def exists(self, name: DataSetName) -> bool:
        """Whether `read` would find it."""
        if name.library == "work":
            return name.member in self.work
        if not name.path and name.library not in self.folders:
            return False
        return self.files.exists(self._file(name))

    def read(self, name: DataSetName) -> SasDataSet:
        """A data set as it is stored. What the run saved comes before the user's own file."""
        if name in self.unknown:
            raise IpwsurvError(
                f"{name} comes from {self.unknown[name]}, which did not run here. "
                f'Make the data set in Python and assign it to session.data["{name.member}"].'
            )
        if name.library == "work":
            if name.member not in self.work:
                raise IpwsurvError(f"File {name} does not exist.{suggest(name.member, self.work)}")
            return self.work[name.member]
        found = self.files.read(file := self._file(name))
        if isinstance(found, SasDataSet):
            return found
        if not isinstance(found, Path):
            raise IpwsurvError(f"{name}: {self.files.not_found(file)}")
        if name.library in self.transports:
            return load_data_set(found, SAVED_SUFFIX, name.member.upper())
        state = (found, found.stat().st_mtime_ns, found.stat().st_size)
        if self._loaded is None or self._loaded[0] != state:  # A loop reads one file many times.
            self._loaded = state, load_data_set(found, found.suffix.lower())
            if self.files.is_saved(file) and self.files.exists(self._stem(name) + OWN_SUFFIX):
                self.files.remark(f"(ipwsurv: an earlier run's {found} is read as {name})\n")
        return self._loaded[1]

    def write(self, name: DataSetName, data: SasDataSet) -> None:
        """Keep a data set, which becomes the default."""
        if name.library == "work":
            self.work[name.member] = data
        else:
            file = self._stem(name) + SAVED_SUFFIX
            content = b"" if self.files.out is None else self._saved(name, data)
            self.files.write(file, "", data, lambda path: path.write_bytes(content))
        self.unknown.pop(name, None)
        self.last = DataSetName(name.library, name.member, path=name.path)

    def delete(self, name: DataSetName) -> None:
        """Delete a data set. The user's own file is only hidden from the rest of the run."""
        self.unknown.pop(name, None)
        if name.library == "work":
            self.work.pop(name.member, None)
        else:
            for suffix in (SAVED_SUFFIX, OWN_SUFFIX):
                self.files.erase(self._stem(name) + suffix)

    def members(self, library: str) -> list[str]:
        """The names of a library's data sets."""
        if library == "work":
            return list(self.work)
        files = self.files.names_in(self._folder(library))
        found = (re.fullmatch(r"([^\W\d]\w*)\.(?:xpt|sas7bdat)", file) for file in files)
        return list(dict.fromkeys(member[1] for member in found if member))

    def possible_members(self, library: str) -> list[str]:
        """The names of a library's data sets, and of any that a skipped step may have put there."""
        unknown = (name.member for name in self.unknown if name.library == library)
        return list(dict.fromkeys([*self.members(library), *unknown]))

    def _saved(self, name: DataSetName, data: SasDataSet) -> bytes:
        data, changed = without_tiny(data)
        if changed:
            self.files.remark(
                f"(ipwsurv: a transport file holds nothing nearer 0 than 5.4E-79, so such values "
                f"of {', '.join(changed)} are saved as 0 in {name})\n"
            )
        return saved_bytes(data, name.member or "data")

    def _file(self, name: DataSetName) -> str:
        """A transport file of the user's own is read only if there is no other."""
        if name.library in self.transports and name.library in self.folders:
            return self.folders[name.library]
        saved, own = (self._stem(name) + suffix for suffix in (SAVED_SUFFIX, OWN_SUFFIX))
        alone = not self.files.exists(own) and self.files.exists(saved)
        return saved if alone or self.files.is_saved(saved) else own

    def _stem(self, name: DataSetName) -> str:
        if name.path:
            return re.sub(r"(?i)\.sas7bdat$", "", name.path)
        return f"{self._folder(name.library)}/{name.member}"

    def _folder(self, library: str) -> str:
        if library not in self.folders:
            raise IpwsurvError(f"Libref {library.upper()} is not assigned. Add a LIBNAME.")
        if library in self.transports:
            raise IpwsurvError(f"The XPORT library {library.upper()} can only be read by name.")
        return self.folders[library]
