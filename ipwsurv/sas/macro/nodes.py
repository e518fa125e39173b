"""The tree of a program: plain text, and the macro language within it."""

from dataclasses import dataclass

from ipwsurv.statements.transcript import Place


@dataclass(frozen=True, slots=True)
class MacroNode:
    """A piece of a program. `text` is as it was written or, for a block, its first words."""

    place: Place
    text: str


Nodes = tuple[MacroNode, ...]


@dataclass(frozen=True, slots=True)
class PlainText(MacroNode):
    """Text with nothing to resolve."""


@dataclass(frozen=True, slots=True)
class DataLines(MacroNode):
    """DATALINES, with its data."""

    lines: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class StarComment(MacroNode):
    """`* words;`, which is a comment only if no statement has been begun when it is reached."""


@dataclass(frozen=True, slots=True)
class MacroReference(MacroNode):
    """`&x` or `&&x&i`. It is `quoted` within double quotes."""

    quoted: bool


@dataclass(frozen=True, slots=True)
class MacroCall(MacroNode):
    """A macro or a macro function.

    Attributes:
        arguments: All that is in its brackets, if it has any.
        gap: The blanks before the brackets.
        in_prose: Whether it may be mere words, as in a title's `95%CI`.
    """

    name: str
    arguments: Nodes | None
    gap: str
    in_prose: bool

    @property
    def brackets(self) -> Nodes:
        """Its brackets as ordinary text, for a name that takes none."""
        if self.arguments is None:
            return ()
        return (PlainText(self.place, f"{self.gap}("), *self.arguments, PlainText(self.place, ")"))


@dataclass(frozen=True, slots=True)
class MacroCommand(MacroNode):
    """A statement such as %LET, with all that comes before its semicolon."""

    name: str
    rest: Nodes


@dataclass(frozen=True, slots=True)
class MacroLabel(MacroNode):
    """Where a %GOTO leads. `text` is the name, in lower case."""


@dataclass(frozen=True, slots=True)
class MacroIf(MacroNode):
    """Each condition with its action, and the action of the last %ELSE."""

    branches: tuple[tuple[Nodes, Nodes], ...]
    otherwise: Nodes


@dataclass(frozen=True, slots=True)
class MacroDo(MacroNode):
    """%DO. `kind` is "block", "while", "until" or "to", whose `head` is `i=1`, end and any step."""

    kind: str
    head: tuple[Nodes, ...]
    body: Nodes


@dataclass(frozen=True, slots=True)
class MacroDefinition(MacroNode):
    """%MACRO to %MEND.

    Attributes:
        parameters: Each one's default, which is None for a positional one. It is None itself if
            the macro takes no brackets.
    """

    name: str
    parameters: dict[str, str | None] | None
    options: dict[str, str]
    body: Nodes
