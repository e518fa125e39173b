"""Every example of release 0.1.0 still runs: README, manual, docstrings and vignettes.

An example that is the same today is left to tests/test_docs.py and tests/test_vignettes.py.
"""

import ast
import doctest
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ipwsurv
from tests.test_docs import BLOCK
from vignettes import render

RELEASE = "c13f689"
ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.filterwarnings(
    "ignore::ipwsurv.IpwsurvWarning", "ignore:.*non-interactive"
)


def git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True)
    return done.stdout.decode("utf-8")


def examples(path, text):
    """A file's examples. Each is a tuple of pieces of code that share their variables."""
    if path.endswith(".md"):
        found = [BLOCK.findall(text)]
    elif path.startswith("vignettes/"):
        found = [[ast.unparse(ast.parse(text))]] if render.MARKER.search(text) else []
    elif ">>>" in text:
        documented = ast.Module | ast.ClassDef | ast.FunctionDef
        nodes = [node for node in ast.walk(ast.parse(text)) if isinstance(node, documented)]
        parsed = [doctest.DocTestParser().get_examples(ast.get_docstring(n) or "") for n in nodes]
        found = [[line.source for line in lines if not line.exc_msg] for lines in parsed]
    else:
        found = []
    return [tuple(pieces) for pieces in found if pieces]


def changed_examples():
    """The release's examples that today's tree does not hold."""
    patterns = ("README.md", "docs/*.md", "ipwsurv/**/*.py", "vignettes/**/*.py")
    today = {
        example
        for pattern in patterns
        for file in ROOT.glob(pattern)
        for example in examples(file.relative_to(ROOT).as_posix(), file.read_text("utf-8"))
    }
    try:
        places = ("README.md", "docs", "ipwsurv", "vignettes")
        paths = git("ls-tree", "-r", "--name-only", RELEASE, *places).splitlines()
    except (OSError, subprocess.CalledProcessError):
        skip = pytest.mark.skip(reason=f"needs git, and a clone that has commit {RELEASE}")
        return [pytest.param("", (), marks=skip)]
    changed = [
        pytest.param(path, example, id=path)
        for path in paths
        if path.endswith(".md" if path.startswith(("README", "docs/")) else ".py")
        for example in examples(path, git("show", f"{RELEASE}:{path}"))
        if example not in today
    ]
    skip = pytest.mark.skip(reason="every released example is the same today")
    return changed or [pytest.param("", (), marks=skip)]


@pytest.mark.parametrize(("path", "example"), changed_examples())
def test_released_example_runs(path, example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__", "__file__": str(ROOT / path)}
    if path.startswith("ipwsurv/"):
        # A docstring sees its module's names. The module may have moved, so take the public ones.
        package = path.split("/")[1]
        namespace |= {name: getattr(ipwsurv, name) for name in ipwsurv.__all__}
        if package in ("sas", "stata", "datasets"):
            module = getattr(ipwsurv, package)
            namespace |= {name: getattr(module, name) for name in module.__all__}
    try:
        for code in example:
            exec(compile(code, f"{RELEASE}:{path}", "exec"), namespace)
    finally:
        plt.close("all")
