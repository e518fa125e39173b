"""Tables as a Word file in a journal's style. `export` imports this only when it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_PARAGRAPH_ALIGNMENT as Align
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.section import Section
from docx.shared import Pt
from docx.text.paragraph import Paragraph

from ipwsurv.report.cells import Cells, indented

# In points. The page is A4, and the text also fits on US Letter.
SHORT_SIDE, LONG_SIDE, MARGIN, PADDING = 595, 842, 64, 12
CHARACTER = 0.51
"""The width of a figure, as a share of the type's size."""

LONGEST_LINE = 36
"""Longer text wraps; in small type, it does so sooner."""

KEPT_TOGETHER = 25
"""A table with more rows may break across pages."""


@dataclass(frozen=True)
class PageFit:
    """The page's orientation, the size of the type, and the width of each column."""

    landscape: bool
    size: float
    widths: list[float]

    @classmethod
    def of(cls, table: Cells) -> "PageFit":
        """Upright if 9 points fit, and otherwise landscape in the largest type that does."""
        choices = [(False, 10), (False, 9), *((True, size) for size in (10, 9, 8, 7, 6))]
        for landscape, size in choices:
            room = (LONG_SIDE if landscape else SHORT_SIDE) - 2 * MARGIN
            lengths = _lengths(table, LONGEST_LINE if size > 8 else 20)
            widths = [length * size * CHARACTER + PADDING for length in lengths]
            if sum(widths) <= room:
                break
        return cls(landscape, size, [width * room / sum(widths) for width in widths])


def write_word(tables: Sequence[Cells], target: Path, heading: str) -> None:
    """Each table has its title, three rules, a header that repeats on each page, and its notes."""
    document = docx.Document()
    properties, normal = document.core_properties, document.styles["Normal"]
    properties.author = properties.comments = ""
    normal.font.name, normal.font.size = "Times New Roman", Pt(10)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(0), 1
    if heading:
        _write(document.add_paragraph(), heading, 14, bold=True)
    landscape = None
    for table in tables:
        fit = PageFit.of(table)
        if fit.landscape != landscape:
            section = document.sections[0] if landscape is None else document.add_section()
            _set_page(section, landscape := fit.landscape)
        title = _write(document.add_paragraph(), table.title, 11, bold=True).paragraph_format
        title.space_before, title.space_after, title.keep_with_next = Pt(18), Pt(6), True
        _add_table(document, table, fit)
        for note in table.notes:
            _write(document.add_paragraph(), note, 8).paragraph_format.space_before = Pt(2)
    document.save(str(target))


def _lengths(table: Cells, longest: int) -> list[float]:
    """By column, the characters that it needs. Headers may wrap between words."""
    body = list(zip(*table.rounded(), strict=True)) or [()] * table.width
    lengths = [float(min(max(map(len, column), default=1), longest)) for column in body]
    for level in range(len(table.head)):
        for text, first, span in table.spans(level):
            needed = 1.25 * max(map(len, text.split()), default=0) / span  # It is bold.
            for column in range(first, first + span):
                lengths[column] = max(lengths[column], needed)
    return lengths


def _set_page(section: Section, landscape: bool) -> None:
    width, height = (LONG_SIDE, SHORT_SIDE) if landscape else (SHORT_SIDE, LONG_SIDE)
    section.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = Pt(width), Pt(height)
    section.left_margin = section.right_margin = Pt(MARGIN)
    section.top_margin = section.bottom_margin = Pt(MARGIN)


def _add_table(document: Document, table: Cells, fit: PageFit) -> None:
    grid, headers = document.add_table(0, table.width), len(table.head)
    grid.autofit, style = False, _cell_style(document, fit.size)
    for column, width in zip(grid.columns, fit.widths, strict=True):
        column.width = Pt(width)
    rows = [table.spans(level) for level in range(headers)]
    rows += [[(text, column, 1) for column, text in enumerate(row)] for row in table.rounded()]
    for number, spans in enumerate(rows):
        row, header, last = grid.add_row(), number < headers, number == len(rows) - 1
        cells = row.cells
        for flag in ("cantSplit", "tblHeader") if header else ("cantSplit",):
            _child(cells[0].paragraphs[0], "tr", "trPr").append(OxmlElement(f"w:{flag}"))
        for text, first, span in spans:
            cell = cells[first].merge(cells[first + span - 1]) if span > 1 else cells[first]
            stub = first < table.stubs
            label, depth = indented(text) if stub else (text, 0)
            paragraph = _write(cell.paragraphs[0], label, fit.size, bold=header)
            side = Align.LEFT if stub else Align.CENTER if span > 1 else Align.RIGHT
            paragraph.alignment, layout = side, paragraph.paragraph_format
            layout.left_indent = Pt(fit.size * depth)
            layout.element.style = style
            layout.keep_with_next = bool(table.notes) if last else len(rows) <= KEPT_TOGETHER
            _rule(
                paragraph,
                top=8 if number == 0 else 0,
                bottom=8 if last else 4 if number == headers - 1 else 0,
            )
            if span > 1 and text:
                _underline(paragraph)
            if header:
                _child(paragraph, "tc", "tcPr").append(_element("vAlign", val="bottom"))


def _cell_style(document: Document, size: float) -> str:
    """The id of a style, through which empty cells get the size of the type too."""
    name = f"Table text {size:g}"
    if name not in document.styles:
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = document.styles["Normal"], Pt(size)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
    return document.styles[name].style_id


def _underline(paragraph: Paragraph) -> None:
    """A short rule, which shows how far a spanning header reaches."""
    borders = _element("pBdr")
    borders.append(_element("bottom", val="single", sz="2", space="1"))
    _child(paragraph, "p", "pPr").insert_element_before(borders, "w:ind", "w:jc")


def _write(paragraph: Paragraph, text: str, size: float, *, bold: bool = False) -> Paragraph:
    run = paragraph.add_run(text)
    run.font.size, run.font.bold = Pt(size), bold or None
    return paragraph


def _rule(paragraph: Paragraph, **eighths: int) -> None:
    """Lines on these sides of the paragraph's cell, in eighths of a point."""
    borders = _element("tcBorders")
    borders.extend(_element(side, val="single", sz=str(n)) for side, n in eighths.items() if n)
    if len(borders):
        _child(paragraph, "tc", "tcPr").append(borders)


def _child(paragraph: Paragraph, ancestor: str, name: str) -> BaseOxmlElement:
    """The properties of a paragraph, its cell or its row, for what python-docx cannot set."""
    own = paragraph.paragraph_format.element
    parent = own if ancestor == "p" else next(own.iterancestors(qn(f"w:{ancestor}")))
    return getattr(parent, f"get_or_add_{name}")()


def _element(name: str, **attributes: str) -> BaseOxmlElement:
    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})
