"""An expression of SAS or Stata as a tree. `at` is a node's place in the text, for messages."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Constant:
    """A number, which is NaN if missing, or text."""

    at: int
    value: float | str


@dataclass(frozen=True)
class Name:
    """A variable, or whatever else the language lets a bare word stand for."""

    at: int
    name: str


@dataclass(frozen=True)
class Chain:
    """`a + b - c`: signs of one precedence, applied from the left.

    The signs are `+ - * / ^ & |` and `== != < <= > >=`.
    """

    at: int
    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]

    @property
    def operands(self) -> tuple["Node", ...]:
        """What the signs join."""
        return self.first, *(operand for _, operand in self.rest)


@dataclass(frozen=True)
class Call:
    """A function. Negation is the function `-`, and logical negation `!`."""

    at: int
    name: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Element:
    """`x[i]` or `m[i, j]`."""

    at: int
    of: "Node"
    indexes: tuple["Node", ...]


@dataclass(frozen=True)
class StoredResult:
    """Stata's `r(mean)`, `e(N)` or `_b[x]`: its `kind`, and the text in the brackets."""

    at: int
    kind: str
    key: str


Node: TypeAlias = Constant | Name | Chain | Call | Element | StoredResult


def walk(node: Node) -> Iterator[Node]:
    """A node and all below it."""
    yield node
    below: tuple[Node, ...] = ()
    if isinstance(node, Chain):
        below = node.operands
    elif isinstance(node, Call):
        below = node.arguments
    elif isinstance(node, Element):
        below = (node.of, *node.indexes)
    for child in below:
        yield from walk(child)
