"""`save` and `load`: results as versioned JSON. `docs/saving.md` defines the format."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ipwsurv.errors import IpwsurvError
from ipwsurv.msm.bootstrap import Bootstrap
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.saved import restore_risks, store_risks
from ipwsurv.msm.pooling.fit import PooledFit
from ipwsurv.msm.pooling.risks import PooledRisks
from ipwsurv.msm.pooling.saved import (
    restore_pooled_fit,
    restore_pooled_risks,
    store_pooled_fit,
    store_pooled_risks,
)
from ipwsurv.msm.result import MsmFit
from ipwsurv.msm.saved import LoadedBootstrap, LoadedFit, store_bootstrap, store_fit
from ipwsurv.report.stored import Stored
from ipwsurv.snaft.bootstrap import SnaftBootstrap
from ipwsurv.snaft.result import SnaftFit
from ipwsurv.snaft.saved import (
    LoadedSnaftBootstrap,
    LoadedSnaftFit,
    store_snaft,
    store_snaft_bootstrap,
)

FORMAT, VERSION = "ipwsurv", 1

Result: TypeAlias = MsmFit | Bootstrap | Risks | SnaftFit | SnaftBootstrap

KINDS: dict[str, tuple[type, Callable[[Any], Stored], Callable[[Stored], Result]]] = {
    "pooled fit": (PooledFit, store_pooled_fit, restore_pooled_fit),
    "pooled risks": (PooledRisks, store_pooled_risks, restore_pooled_risks),
    "fit": (MsmFit, store_fit, LoadedFit),
    "bootstrap": (Bootstrap, store_bootstrap, LoadedBootstrap),
    "risks": (Risks, store_risks, restore_risks),
    "snaft": (SnaftFit, store_snaft, LoadedSnaftFit),
    "snaft bootstrap": (SnaftBootstrap, store_snaft_bootstrap, LoadedSnaftBootstrap),
}
"""By the name in the file: the class, and the functions that store and restore it.

A class comes before any that it derives from.
"""


def save(result: Result | Mapping[str, Result], path: str | os.PathLike[str]) -> None:
    """Write estimates, bootstrap draws or curves to a file, without any subject's rows or ids.

    The file is JSON, and later releases will open it. An old file of that name is replaced only
    once the new one is complete.

    Args:
        result: A fit, a g-estimate, a bootstrap of either, or risks; or several by name.
        path: The file, such as `"fit.json"`.

    Examples:
        >>> from ipwsurv import datasets, msm_cox, save
        >>> fit = msm_cox("D1 ~ A + V", data=datasets.competing_events(n=200, seed=1))
        >>> save(fit, "fit.json")
    """
    if not isinstance(path, str | os.PathLike):
        raise IpwsurvError('The result comes first, and then the file: save(fit, "fit.json").')
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise IpwsurvError(f"Cannot write {path}. Name a file in a folder that exists.")
    content = json.loads(json.dumps(_store(result), allow_nan=False))
    head = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content)}
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            json.dump({**head, "result": content}, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `save` wrote. Nothing in the file is ever run.

    Args:
        path: The file.

    Returns:
        The result, or the results by name. It prints, tabulates, plots and exports as before. What
        needs the subjects' rows raises, and says so.

    Examples:
        >>> from ipwsurv import datasets, load, msm_cox, save
        >>> fit = msm_cox("D1 ~ A + V", data=datasets.competing_events(n=200, seed=1))
        >>> save(fit, "fit.json")
        >>> load("fit.json").params.equals(fit.params)
        True
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise IpwsurvError(f"There is no file {path}. Check its name and the working folder.")
    damaged = f"{source.name} is damaged, or was not written by save()"
    remedy = "Restore it from a copy, or save the result again."
    try:
        whole = json.loads(source.read_bytes())
    except (ValueError, RecursionError):
        raise IpwsurvError(f"{damaged}: it is not complete JSON. {remedy}") from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise IpwsurvError(f"{source.name} was not written by save(). For data, use read_data().")
    version = whole.get("version")
    if type(version) is not int or version < 1:
        raise IpwsurvError(f"{damaged}: it has no version. {remedy}")
    if version > VERSION:
        raise IpwsurvError(
            f"{source.name} has version {version} of the format, from a newer release of ipwsurv; "
            f"this one reads up to version {VERSION}. Upgrade ipwsurv to open it."
        )
    if whole.get("sha256") != _checksum(whole.get("result")):
        raise IpwsurvError(f"{damaged}: its content has changed since it was saved. {remedy}")
    try:
        return _restore(whole["result"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise IpwsurvError(f"{damaged}: {type(error).__name__}, {error}. {remedy}") from None


def _store(result: object) -> Stored:
    if isinstance(result, Mapping) and all(isinstance(name, str) for name in result):
        results = [{"name": name, **_store(each)} for name, each in result.items()]
        return {"kind": "several", "results": results}
    for kind, (cls, store, _) in KINDS.items():
        if isinstance(result, cls):
            return {"kind": kind, **store(result)}
    raise IpwsurvError(
        "save() takes a fit, a g-estimate, a bootstrap or risks, or a dict of them by name, and "
        f"not a {type(result).__name__}. Weights belong to subjects' rows: write their to_frame() "
        "with write_data(). A table has export()."
    )


def _restore(stored: Stored) -> Result | dict[str, Any]:
    if stored["kind"] == "several":
        return {each["name"]: _restore(each) for each in stored["results"]}
    return KINDS[stored["kind"]][2](stored)


def _checksum(content: object) -> str:
    """A hash of the values and not of the text, so that a file may be indented anew."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
