"""Every public name and signature of release 0.1.0 (commit c13f689) still holds."""

import inspect
import json

import pytest

from tests.released import interface

RELEASED = {}
for path, signature in json.loads(interface.RECORD.read_text("utf-8")).items():
    owner, name = path.rsplit(".", 1)
    RELEASED.setdefault(owner, {})[name] = signature


@pytest.fixture(scope="module")
def results():
    return interface.results()


def compatible(old, new):
    """Whether `new` has the old parameters, each in its place, and only optional ones besides."""
    positional = [parameter for parameter in old if not parameter.startswith("*")]
    added = [parameter for parameter in new if parameter not in old]
    return (
        new[: len(positional)] == positional
        and [parameter for parameter in new if parameter in old] == old
        and all("=" in parameter for parameter in added)
    )


def check(owner, released):
    for name, old in released.items():
        member = getattr(owner, name)
        if old is not None:
            assert compatible(old, interface.parameters(member)), f"{name} took {old}"
        elif name not in interface.OPERATORS:
            assert not inspect.isroutine(member), f"{name} was an attribute, and is now a method"


@pytest.mark.parametrize("name", interface.MODULES)
def test_module(name):
    module = interface.MODULES[name]
    assert set(RELEASED[name]) <= set(module.__all__)
    check(module, RELEASED[name])


@pytest.mark.filterwarnings("ignore::ipwsurv.IpwsurvWarning")
@pytest.mark.parametrize("kind", [kind for kind in RELEASED if kind not in interface.MODULES])
def test_result(kind, results):
    for result in results[kind]:
        check(result, RELEASED[kind])
        if kind in RELEASED["ipwsurv"]:
            assert isinstance(result, getattr(interface.MODULES["ipwsurv"], kind))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, *, c=2: (a, b, c), True),
        (lambda a, b=1, d=0, *, e=0, c=2: (a, b, c, d, e), True),
        (lambda a, d=0, b=1, *, c=2: (a, b, c, d), False),
        (lambda a, b=1, *, c=2, d: (a, b, c, d), False),
        (lambda a, b=1, *, c=3: (a, b, c), False),
        (lambda a, *, b=1, c=2: (a, b, c), False),
        (lambda a, b=1: (a, b), False),
    ],
)
def test_only_optional_additions_are_compatible(function, expected):
    assert compatible(["a", "b=1", "*, c=2"], interface.parameters(function)) == expected
