"""Run the vignettes, and write each one with its output to `reference_outputs/`.

    python vignettes/render.py                  # all of them
    python vignettes/render.py hernan2000_sas   # some, by path under vignettes/

A vignette is any script under `vignettes/` that has `# %%` cells. As in a notebook, a cell shows
what it prints, the value of its last expression, the package's warnings, and its figures.
"""

import argparse
import ast
import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipwsurv import IpwsurvWarning

VIGNETTES = Path(__file__).resolve().parent
OUTPUTS = VIGNETTES.parent / "reference_outputs"

MARKER = re.compile(r"^# %%(.*)\n", re.MULTILINE)
OUTPUT = re.compile(r"^```text\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"((?<![\w.])-?(?:\d+\.\d*|\.\d+|\d+(?=e[-+]\d))(?:e[-+]?\d+)?)")


@dataclass(frozen=True)
class Page:
    """A rendered vignette: Markdown, and PNG files by their path from the Markdown file."""

    text: str
    figures: dict[str, bytes]


def vignettes(folder: Path = VIGNETTES) -> dict[str, Path]:
    """The vignettes, each named by its path without `.py`."""
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path
        for path in sorted(folder.rglob("*.py"))
        if MARKER.search(path.read_text(encoding="utf-8"))
    }


def render(name: str, path: Path) -> Page:
    """Run a vignette in an empty temporary folder."""
    source = path.read_text(encoding="utf-8")
    markers = list(MARKER.finditer(source))
    namespace = {"__name__": "__main__", "__file__": str(path)}
    blocks = [f"<!-- Written by vignettes/render.py from vignettes/{name}.py. Do not edit. -->"]
    figures: dict[str, bytes] = {}
    plt.switch_backend("Agg")
    plt.close("all")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        matplotlib.rc_context(),
        np.printoptions(),
        pd.option_context("display.width", 100, "display.max_columns", 50),
    ):
        # What precedes the first cell, such as jupytext's header, runs but is not shown.
        _run(source[: markers[0].start()], path, namespace)
        for marker, end in zip(markers, [*(m.start() for m in markers[1:]), None], strict=True):
            cell = source[marker.end() : end]
            if re.search(r"\[(markdown|md)\]", marker[1]):
                blocks.append(re.sub(r"^# ?", "", cell, flags=re.MULTILINE).strip())
            elif cell.strip():
                padding = "\n" * source.count("\n", 0, marker.end())  # for tracebacks
                printed, drawn = _run(padding + cell, path, namespace)
                blocks.append(f"```python\n{cell.strip()}\n```")
                blocks += [f"```text\n{printed}\n```"] * bool(printed)
                for png in drawn:
                    link = f"figures/{path.stem}-{len(figures) + 1}.png"
                    figures[link] = png
                    blocks.append(f"![Figure drawn by the code above]({link})")
    return Page("\n\n".join(blocks) + "\n", figures)


def write(name: str, page: Page, folder: Path = OUTPUTS) -> Path:
    """Store a page, and remove the figures that it no longer has."""
    target = folder / f"{name}.md"
    for old in target.parent.glob("figures/*.png"):
        if re.fullmatch(rf"{re.escape(target.stem)}-\d+", old.stem):
            old.unlink()
    for link, content in {target.name: page.text.encode(), **page.figures}.items():
        (target.parent / link).parent.mkdir(parents=True, exist_ok=True)
        (target.parent / link).write_bytes(content)
    return target


def difference(stored: str, fresh: str) -> str | None:
    """The first line that really differs, if one does.

    Prose and code must be identical. Output may differ in spacing, in how a library spells a
    type, and by one unit in a number's last digit (or in its eighth, if it has more).
    """
    old, new = _lines(stored), _lines(fresh)
    for (before, is_output), (after, _) in zip(old, new, strict=False):
        if before != after and not (is_output and _alike(before, after)):
            return f"stored: {before}\nnow:    {after}"
    return None if len(old) == len(new) else f"stored: {len(old)} lines\nnow:    {len(new)} lines"


def _run(code: str, path: Path, namespace: dict[str, object]) -> tuple[str, list[bytes]]:
    tree = ast.parse(code, str(path))
    last = tree.body[-1] if tree.body else None
    shown = last.value if isinstance(last, ast.Expr) and not code.rstrip().endswith(";") else None
    if shown is not None:
        tree.body.pop()
    printed, value = io.StringIO(), None
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("always", IpwsurvWarning)
        warnings.filterwarnings("ignore", ".*non-interactive")
        elsewhere = warnings.showwarning

        def show(message, category, *place):
            if issubclass(category, IpwsurvWarning):
                print(f"IpwsurvWarning: {message}")
            else:
                elsewhere(message, category, *place)

        warnings.showwarning = show
        exec(compile(tree, str(path), "exec"), namespace)
        if shown is not None:
            value = eval(compile(ast.Expression(shown), str(path), "eval"), namespace)
    drawn = [plt.figure(number) for number in plt.get_fignums()]
    if isinstance(value, Axes | Figure):
        drawn += [value.figure] * (value.figure not in drawn)
    elif value is not None and not re.search(r" at 0x[0-9a-fA-F]+|<Axes|^Text\(", repr(value)):
        print(repr(value), file=printed)
    pictures = [_png(figure) for figure in drawn]
    plt.close("all")
    lines = [line.rstrip() for line in printed.getvalue().splitlines()]
    return "\n".join(lines).strip("\n"), pictures


def _png(figure: Figure) -> bytes:
    from PIL import Image  # matplotlib depends on it

    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=90, bbox_inches="tight", facecolor="white")
    Image.open(full).convert("RGB").quantize(128).save(small, format="png", optimize=True)
    return small.getvalue()


def _lines(text: str) -> list[tuple[str, bool]]:
    parts = OUTPUT.split(text)
    return [(line, i % 2 == 1) for i, part in enumerate(parts) for line in part.splitlines()]


def _alike(before: str, after: str) -> bool:
    old, new = (NUMBER.split(_plain(line)) for line in (before, after))
    words = ["".join(word.split()) for word in old[::2]], ["".join(w.split()) for w in new[::2]]
    return words[0] == words[1] and all(map(_close, old[1::2], new[1::2]))


def _plain(line: str) -> str:
    line = re.sub(r"np\.(?:float|int|str_)\d*\(([^()]*)\)", r"\1", line)
    line = re.sub(r"np\.(True|False)_", r"\1", line)
    line = re.sub(r"(dtype[:=] ?'?)(?:object|string|str)", r"\1text", line)
    line = re.sub(r"(datetime64|timedelta64)\[\w+\]", r"\1", line)
    return re.sub(r"-{4,}", "----", line)


def _close(before: str, after: str) -> bool:
    def unit(text: str) -> float:
        digits, _, exponent = text.partition("e")
        return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))

    old, new = float(before), float(after)
    # Values below 1e-10 are rounding error, whose digits depend on the machine.
    allowed = max(1.001 * min(unit(before), unit(after)), 1e-7 * abs(old), 1e-10)
    return abs(old - new) <= allowed


def main() -> None:
    """Render the vignettes named on the command line, or all."""
    known = vignettes()
    parser = argparse.ArgumentParser(description="Render vignettes to reference_outputs/.")
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    names = [n.removeprefix("vignettes/").removesuffix(".py") for n in parser.parse_args().names]
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no vignette {unknown[0]}; choose from {', '.join(known)}")
    for name in names or known:
        print(write(name, render(name, known[name])).relative_to(OUTPUTS.parent))


if __name__ == "__main__":
    main()
