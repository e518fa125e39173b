"""`sas.Session`: SAS programs run unchanged."""

import os
from collections.abc import Iterable, Mapping, MutableMapping

import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.check.old_output import compare_output
from ipwsurv.sas.runner.frames import DataSets
from ipwsurv.sas.runner.interpreter import SasInterpreter
from ipwsurv.sas.runner.unsupported import unsupported
from ipwsurv.statements.comparison import LogComparison
from ipwsurv.statements.files import ScriptFiles
from ipwsurv.statements.session import ScriptSession, skipped_names


class Session(ScriptSession):
    """Runs SAS programs. Its data sets, macros and formats carry on from one run to the next.

    Args:
        data: The data sets at the start, by name, as in `{"main": d}`.
        folder: Where the program's relative paths begin.
        paths: Where the program's folders are now, as in `{"C:/study/data": "data"}`.
        out: The folder for all that the program saves; by default, memory. No other file is ever
            written or deleted.
        skip: Procedures, macros and global statements to pass over, such as "iml".
        python: Whether to print under each model the Python call that gives the same fit.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> s = sas.Session({"a": pd.DataFrame({"x": [1, 2, 3]})})
        >>> s.run("data b; set a; total + x; run;")
        >>> s.data["b"]["total"].tolist()
        [1.0, 3.0, 6.0]
    """

    def __init__(
        self,
        data: Mapping[str, Frame] | None = None,
        folder: str | os.PathLike[str] = ".",
        paths: Mapping[str, str | os.PathLike[str]] | None = None,
        out: str | os.PathLike[str] | None = None,
        skip: str | Iterable[str] = (),
        python: bool = False,
    ) -> None:
        if data is not None and not isinstance(data, Mapping):
            raise IpwsurvError('Give each data set its name, as in data={"main": d}.')
        files = ScriptFiles(folder, paths or {}, out)
        self._interpreter = SasInterpreter(files, skipped_names(skip))
        workspace = self._interpreter.workspace
        workspace.python = python
        super().__init__(files, workspace.log, workspace.fits)
        self._data = DataSets(workspace)
        for name, frame in (data or {}).items():
            self._data[name] = frame

    @property
    def data(self) -> MutableMapping[str, pd.DataFrame]:
        """Copies of the data sets, by name in any letter case. Assign to a name to replace one."""
        return self._data

    def _unsupported(self, text: str, file: str) -> list[str]:
        return unsupported(text, file, self._interpreter)

    def _execute(self, text: str, file: str) -> None:
        self._interpreter.run(text, file)

    def _compare(self, text: str, file: str) -> LogComparison:
        return compare_output(text, self._log.entries, file, self._stopped)
