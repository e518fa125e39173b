"""What KEEP=, DROP=, RENAME=, WHERE=, FIRSTOBS= and OBS= do to a data set."""

import re
import sys
from collections.abc import Callable

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import as_number
from ipwsurv.sas.runner.references import LIST_OF_KIND, new_names, renamed, renamings, variable_list
from ipwsurv.statements.scanner import NAME


def with_options(
    data: SasDataSet, options: dict[str, str], holds: Callable[[SasDataSet, str], Array]
) -> SasDataSet:
    """Apply options in SAS's order: KEEP and DROP, RENAME, WHERE, FIRSTOBS and OBS."""
    data = _kept(data, options)
    if "rename" in options:
        data = renamed(data, options["rename"])
    if "where" in options:
        data = data.take(np.flatnonzero(holds(data, options["where"])))
    if "obs" in options or "firstobs" in options:
        last = options.get("obs", "max").lower()
        end = sys.maxsize if last == "max" else int(as_number(last, "obs="))
        begin = int(as_number(options.get("firstobs", "1"), "firstobs="))
        if begin < 1 or end < 0:
            raise IpwsurvError("FIRSTOBS= must be 1 or more, and OBS= 0 or more.")
        if begin > end > 0:
            raise IpwsurvError("FIRSTOBS= is past OBS=, which is the last row and not a count.")
        end = min(end, data.length)
        data = data.take(np.arange(min(begin - 1, end), end))
    return data


def for_output(options: dict[str, str], data: SasDataSet) -> tuple[dict[str, str], list[str]]:
    """An output's options without absent variables, of which SAS only warns; and their names."""
    options, absent = dict(options), list[str]()
    for option in (option for option in ("keep", "drop") if option in options):
        items = []
        for item in re.sub(r"\s*-\s*", "-", options[option]).split():
            if re.fullmatch(rf"{NAME}(-{NAME})?", item) and not LIST_OF_KIND.fullmatch(item):
                items += [name for name in new_names(item) if name in data]
                absent += [name for name in new_names(item) if name not in data]
            elif not item.endswith(":") or any(
                name.lower().startswith(item[:-1].lower()) for name in data.names
            ):
                items.append(item)
        options[option] = " ".join(items)
    if "rename" in options:
        left = _kept(data, options)
        pairs = renamings(options["rename"])
        absent += [old for old in pairs if old not in left]
        options["rename"] = " ".join(f"{old}={new}" for old, new in pairs.items() if old in left)
    return options, absent


def _kept(data: SasDataSet, options: dict[str, str]) -> SasDataSet:
    kept = variable_list(options["keep"], data) if "keep" in options else data.names
    wanted = {*kept} - {*variable_list(options.get("drop", ""), data)}
    return data.select(name for name in data.names if name in wanted)
