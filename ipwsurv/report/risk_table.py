"""Numbers at risk under a plot. This imports matplotlib, so import it only to draw."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from ipwsurv.fitters.matrix import Array
from ipwsurv.report.plots import literal

LONG_NAME = 22
"""If a name has more characters, each name gets a line of its own above its numbers."""


class CountRow(NamedTuple):
    """A line of the table. `counts` gives the numbers at any times."""

    name: str
    colour: str
    counts: Callable[[Array], Array]


class RiskTable(Artist):
    """Numbers at risk, laid out at each drawing to follow later changes to ticks and limits."""

    zorder = 10  # After the axis, which places its own label.

    def __init__(
        self, ax: Axes, heading: str, rows: Sequence[CountRow], span: tuple[float, float]
    ) -> None:
        super().__init__()
        self.ax, self.heading, self.rows, self.span = ax, heading, rows, span
        tables = [artist for artist in ax.artists if isinstance(artist, RiskTable)]
        self.above: Artist = tables[-1] if tables else ax.xaxis.label
        self.set_clip_on(False)

    def ticks(self) -> Array:
        """The visible ticks within the span of the curves."""
        ticks, (left, right) = np.asarray(self.ax.get_xticks()), sorted(self.ax.get_xlim())
        low, high, slack = max(left, self.span[0]), min(right, self.span[1]), 1e-9 * (right - left)
        return ticks[(ticks >= low - slack) & (ticks <= high + slack)]

    def texts(self, renderer: RendererBase | None = None) -> list[Text]:
        """The heading, the names and the numbers, placed in pixels."""
        ax, ticks = self.ax, self.ticks()
        size = 0.9 * ax.xaxis.label.get_fontproperties().get_size_in_points()
        line = 1.45 * size * ax.figure.dpi / 72
        top = self.above.get_window_extent(renderer).y0 - 1.1 * line
        places = ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
        stacked = max(len(row.name) for row in self.rows) > LONG_NAME
        heights = top - line * (2 if stacked else 1) * np.arange(1, len(self.rows) + 1)

        def text(x: float, y: float, words: str, align: str, colour: str) -> Text:
            made = Text(x, y, literal(words), color=colour, ha=align, size=size)
            made.set(figure=ax.figure, transform=IdentityTransform())
            return made

        numbers = [
            text(x, y, f"{count:,}", "center", row.colour)
            for row, y in zip(self.rows, heights, strict=True)
            for x, count in zip(places, row.counts(ticks), strict=True)
        ]
        left = min([ax.bbox.x0, *(number.get_window_extent(renderer).x0 for number in numbers)])
        x, rise, align = (left, line, "left") if stacked else (left - line / 2, 0, "right")
        names = [
            text(x, y + rise, row.name, align, row.colour)
            for row, y in zip(self.rows, heights, strict=True)
        ]
        heading = text(left, top, self.heading, "left", ax.xaxis.label.get_color())  # type: ignore[arg-type]
        heading.set_fontweight("bold")
        return [heading, *names, *numbers]

    def draw(self, renderer: RendererBase) -> None:
        """Draw the table for the present ticks."""
        for text in self.texts(renderer) if self.get_visible() else ():
            text.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        """The room that a layout must leave."""
        return Bbox.union([text.get_window_extent(renderer) for text in self.texts(renderer)])


def add_risk_table(
    ax: Axes, heading: str, rows: Sequence[CountRow], span: tuple[float, float], *, grow: bool
) -> None:
    """Put the table under `ax`. With `grow`, the figure is ours, and gets taller to hold it."""
    table, figure = RiskTable(ax, heading, rows, span), ax.figure.figure
    before = ax.get_tightbbox()
    ax.add_artist(table)
    extent = table.get_window_extent()
    assert before is not None
    below, beside = max(before.y0 - extent.y0, 0), max(before.x0 - extent.x0, 0)
    if grow:
        figure.set_figheight(figure.get_figheight() + below / figure.dpi)
    elif isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine):
        return
    elif ax.get_subplotspec() is not None and ax.figure is figure:
        top, right = figure.subplotpars.top, figure.subplotpars.right
        TightLayoutEngine().execute(figure)
        margins = figure.subplotpars  # Keep the room for a title that is yet to come.
        figure.subplots_adjust(top=min(top, margins.top), right=min(right, margins.right))
    else:
        box = ax.bbox  # Axes that were placed by hand give up the room themselves.
        corner = box.x0 + min(beside, box.width / 2), box.y0 + min(below, 0.7 * box.height)
        ax.set_position(Bbox([corner, box.p1]).transformed(ax.figure.transSubfigure.inverted()))
