"""The functions that take a format, or that look at a variable's attributes."""

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.operators import Compiled, OperatorCompiler
from ipwsurv.sas.datastep.vector import format_width
from ipwsurv.sas.runner.values import MISSING
from ipwsurv.statements.trees import Call, Constant, Name, Node


def node_text(node: Node) -> str:
    """The text of a name or a constant."""
    assert isinstance(node, Name | Constant)
    return node.name if isinstance(node, Name) else str(node.value)


def put_function(compiler: OperatorCompiler, node: Call) -> Compiled:
    """Compile the PUT function, as in `put(x, 8.2 -l)`."""
    value, format, side = compiler.value(node.arguments[0]), *map(node_text, node.arguments[1:])
    formats, get = compiler.workspace.formats, value.get
    format = formats.for_type(format, value.is_text)
    formats.check(format, value.is_text)
    write, width = formats.writer(format), formats.width(format)
    width = width or value.length or 1
    if align := {"l": str.ljust, "c": str.center, "r": str.rjust}.get(side):
        return Compiled(lambda: align(write(get()).strip(" "), width), width)
    return Compiled(lambda: write(get()), width)


def input_function(compiler: OperatorCompiler, node: Call) -> Compiled:
    """Compile the INPUT function, as in `input(x, ?? date9.)`."""
    value, informat, quiet = compiler.value(node.arguments[0]), *map(node_text, node.arguments[1:])
    value, read = compiler.converted(value, True), compiler.workspace.formats.reader(informat)
    get, width = value.get, format_width(informat)
    invalid = compiler.notes.failure_counter("Invalid argument to function INPUT")

    def result() -> float | str:
        if (found := read(get())) is not None:
            return found
        return MISSING if quiet else invalid()

    if not informat.startswith("$"):
        return Compiled(result)
    return Compiled(lambda: x if isinstance(x := result(), str) else " ", width or value.length)


def attribute_function(compiler: OperatorCompiler, name: str, argument: Node) -> Compiled:
    """Compile VNAME, VLABEL, VTYPE, VLENGTH or VVALUE."""
    if (element := compiler.element(argument)) and element[0].slots:
        slots, position = {slot.at: slot for slot in element[0].slots}, element[1]
    elif isinstance(argument, Name) and not element:
        slot = compiler.vector.use(argument.name)
        slots, position = {slot.at: slot}, lambda: slot.at
    else:
        raise IpwsurvError(f"{name.upper()} takes a variable, or one in an array.")
    values, formats = compiler.vector.values, compiler.workspace.formats

    def attribute() -> float | str:
        slot = slots[position()]
        if name == "vvalue":
            plain = f"${slot.length}." if slot.is_text else "BEST12."
            return formats.writer(slot.format or plain)(values[slot.at])
        kind, label = "C" if slot.is_text else "N", slot.label or slot.name
        return {"vname": slot.name, "vlabel": label, "vtype": kind}.get(name, float(slot.length))

    return Compiled(attribute, None if name == "vlength" else 200)
