"""`stata.Session`: do-files run unchanged."""

import os
import re
from collections.abc import Iterable, Mapping

import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.interpreter import Interpreter
from ipwsurv.stata.runner.old_log import command_key, read_log
from ipwsurv.stata.runner.source import read_lines
from ipwsurv.stata.runner.unsupported import unsupported
from ipwsurv.statements.comparison import LogComparison, compare_logs
from ipwsurv.statements.files import ScriptFiles
from ipwsurv.statements.session import ScriptSession, skipped_names


class Session(ScriptSession):
    """Runs Stata's commands. Its data, macros and models carry on from one run to the next.

    Args:
        data: The data in memory at the start.
        folder: Where the script's relative paths begin.
        paths: Where the script's folders are now, as in `{"C:/study/data": "data"}`.
        out: The folder for all that the script saves; by default, memory. No other file is ever
            written or deleted.
        skip: Commands to pass over, such as other people's, or one form, as in "teffects ra".
        python: Whether to print under each model the Python call that gives the same fit.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> s = stata.Session(pd.DataFrame({"x": [1, 2, 3]}))
        >>> s.run("generate y = 2 * x")
        >>> s.data["y"].tolist()
        [2.0, 4.0, 6.0]
    """

    def __init__(
        self,
        data: Frame | None = None,
        folder: str | os.PathLike[str] = ".",
        paths: Mapping[str, str | os.PathLike[str]] | None = None,
        out: str | os.PathLike[str] | None = None,
        skip: str | Iterable[str] = (),
        python: bool = False,
    ) -> None:
        files = ScriptFiles(folder, paths or {}, out)
        self._interpreter = Interpreter(files, skipped_names(skip))
        self._workspace = self._interpreter.workspace
        self._workspace.python = python
        super().__init__(files, self._workspace.log, self._workspace.fits)
        if data is not None:
            self.data = data

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data in memory. Assign a DataFrame to replace them."""
        return self._workspace.data.frame(typed=True)

    @data.setter
    def data(self, frame: Frame) -> None:
        self._workspace.data = Dataset.of(frame)

    def _unsupported(self, text: str, file: str) -> list[str]:
        return unsupported(read_lines(text, file), self._interpreter)

    def _execute(self, text: str, file: str) -> None:
        try:
            self._interpreter.run_file(read_lines(text, file))
        except StataError as error:
            if self._log.entries:  # The old log may stop here too.
                self._log.entries[-1].output.append(f"r({error.code});\n")
            raise

    def _compare(self, text: str, file: str) -> LogComparison:
        result = compare_logs(read_log(text), self._log.entries, file, command_key)
        went_on = any("not in this run" in why for _, why in result.omissions)
        result.stopped = self._stopped and (went_on or not re.search(r"\br\(\d+\);", text))
        return result
