"""Tables as HTML, with all text escaped."""

from collections.abc import Sequence
from html import escape

from ipwsurv.report.cells import Cells, indented

_STYLE = """<style>
body { font-family: serif; }
table { border-collapse: collapse; margin-bottom: 2em; }
caption { font-weight: bold; text-align: left; padding: 0.4em 0; }
th, td { padding: 0.15em 0.6em; text-align: right; }
thead { border-top: 2px solid; border-bottom: 1px solid; }
tbody { border-bottom: 2px solid; }
tbody td { white-space: nowrap; }
tbody th { font-weight: normal; }
tbody th, thead th:first-child { text-align: left; }
tfoot { font-size: smaller; }
</style>"""


def html_page(tables: Sequence[Cells], name: str, heading: str) -> str:
    """A whole page. `name` is for the browser's tab."""
    lines = ["<!DOCTYPE html>", '<meta charset="utf-8">', f"<title>{escape(name)}</title>", _STYLE]
    if heading:
        lines.append(f"<h1>{escape(heading)}</h1>")
    return "\n".join([*lines, *map(html_table, tables)])


def html_table(table: Cells) -> str:
    """One `<table>`."""
    nested = any(indented(str(row[0]))[1] for row in table.body if table.stubs)
    lines = ["<table>"]
    if table.title:
        lines.append(f"<caption>{escape(table.title)}</caption>")
    lines += ["<thead>", *(_header(table, level) for level in range(len(table.head))), "</thead>"]
    lines += [
        "<tbody>",
        *(_row(row, table.stubs, nested) for row in table.rounded()),
        "</tbody>",
    ]
    if table.notes:
        cell = f'<td colspan="{table.width}" style="text-align: left">'
        lines += ["<tfoot>", *(f"<tr>{cell}{escape(n)}</td></tr>" for n in table.notes), "</tfoot>"]
    return "\n".join([*lines, "</table>", ""])


def _header(table: Cells, level: int) -> str:
    cells = []
    for text, _, span in table.spans(level):
        spanning = f' colspan="{span}" style="text-align: center"' if span > 1 else ""
        cells.append(f"<th{spanning}>{escape(text)}</th>")
    return f"<tr>{''.join(cells)}</tr>"


def _row(row: list[str], stubs: int, nested: bool) -> str:
    """One `<tr>`. `nested` labels are set left, since a notebook would hide their indentation."""
    cells = []
    for label, depth in map(indented, row[:stubs]):
        style = f' style="text-align: left; padding-left: {0.6 + 1.2 * depth:g}em"'
        cells.append(f"<th{style if nested or depth else ''}>{escape(label)}</th>")
    cells += [f"<td>{escape(text)}</td>" for text in row[stubs:]]
    return f"<tr>{''.join(cells)}</tr>"
