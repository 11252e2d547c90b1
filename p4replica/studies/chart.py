"""Describe a figure as values, and draw it. Series differ in marker and dash, so that they survive greyscale."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from p4replica.studies.means import Mean, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES = (
    ("#003f7f", "o", "-"),
    ("#d55e00", "s", "--"),
    ("#009e73", "^", "-."),
    ("#cc79a7", "D", ":"),
    ("#000000", "v", (0, (6, 1, 1, 1, 1, 1))),
)
_SETTINGS = {
    # Names stay text: no mathematics is read into a "$".
    "text.parse_math": False,
    # Publishers refuse the Type 3 fonts of the default.
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "legend.fontsize": 8.5,
    "figure.constrained_layout.wspace": 0.04,
    "figure.constrained_layout.hspace": 0.06,
}
_PANEL_INCHES = 4.4, 3.5
_LONGEST_NAME = 24


@dataclass(frozen=True)
class Series:
    """Column `y` of some rows, plotted against the panel's `x`. Series with the same `style` look alike."""

    label: str
    rows: Sequence[Record]
    y: str
    style: int
    line: bool = True
    markers: bool = True


@dataclass(frozen=True)
class Panel:
    """One plot of a chart. Where column `x` holds names, they run down the side and the values across."""

    title: str
    x: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    from_zero: bool = False
    level: tuple[str, float] | None = None
    """The label and the height of a horizontal line."""


@dataclass(frozen=True)
class Chart:
    """A figure's panels, row by row. Panels that are `alike` share their vertical scale and one legend."""

    panels: Sequence[Panel]
    columns: int = 2
    alike: bool = False


def render(chart: Chart, *formats: str) -> dict[str, bytes]:
    """Draw the chart, and return the content of a file for each of these formats, such as `png`."""
    # Workers import this module, and draw nothing.
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        rows = math.ceil(len(chart.panels) / chart.columns)
        width, height = _PANEL_INCHES
        figure = Figure((width * chart.columns, height * rows), layout="constrained")
        for number, panel in enumerate(chart.panels, 1):
            first = figure.axes[0] if chart.alike and figure.axes else None
            _draw(panel, figure.add_subplot(rows, chart.columns, number, sharey=first))
        for axes, panel in zip(figure.axes, chart.panels, strict=True):
            _finish(panel, axes)
        _add_legends(chart, figure)
        files = {extension: io.BytesIO() for extension in formats}
        for extension, file in files.items():
            figure.savefig(file, format=extension, dpi=130)
            # Laying the panels out takes longer than drawing them, and once is enough.
            figure.set_layout_engine(None)
    return {extension: file.getvalue() for extension, file in files.items()}


def _names(panel: Panel) -> list[str]:
    return [row[panel.x] for row in panel.series[0].rows if isinstance(row[panel.x], str)]


def _draw(panel: Panel, axes: "Axes") -> None:
    for series in panel.series:
        rows = [row for row in series.rows if row[series.y] is not None]
        if rows:
            _draw_series(panel, series, rows, axes)
    if panel.level:
        label, height = panel.level
        axes.axhline(height, label=label, color="0.55", linewidth=2.5, alpha=0.6, zorder=1)


def _values_and_errors(rows: Sequence[Record], key: str) -> tuple[list[float], list[float]]:
    """Return a column's values, and the half widths of their error bars."""
    points = [row[key] if isinstance(row[key], Mean) else Mean(row[key]) for row in rows]
    return [point.value for point in points], [point.ci95 or 0 for point in points]


def _draw_series(panel: Panel, series: Series, rows: Sequence[Record], axes: "Axes") -> None:
    values, errors = _values_and_errors(rows, series.y)
    colour, marker, dashes = _STYLES[series.style % len(_STYLES)]
    if _names(panel):
        x = values
        y: Sequence[float] = list(range(len(rows)))
        axes.errorbar(x, y, xerr=errors, fmt="none", ecolor=colour, elinewidth=0.8)
    else:
        x = [row[panel.x] for row in rows]
        y = values
        axes.errorbar(x, y, yerr=errors, fmt="none", ecolor=colour, elinewidth=0.8)
    axes.plot(
        x,
        y,
        label=series.label,
        color=colour,
        marker=marker if series.markers else "",
        markersize=4.5,
        markerfacecolor="white" if series.style % 2 else colour,
        linestyle=dashes if series.line else "",
        linewidth=1.3,
    )


def _finish(panel: Panel, axes: "Axes") -> None:
    from matplotlib.ticker import LogLocator, NullLocator

    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    names = _names(panel)
    if names:
        short = [name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…" for name in names]
        axes.set_yticks(range(len(names)), short, size=8)
        axes.set(xlabel=panel.y_label, ylabel=panel.x_label, ylim=(len(names) - 0.5, -0.5))
    if panel.from_zero:
        top = axes.get_ylim()[1]
        axes.set_ylim(-0.02 * top, 1.04 * top)
    axes.set(xscale="log" if panel.log_x else "linear")
    if panel.log_y:
        axes.set_yscale("log")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_locator(NullLocator())


def _add_legends(chart: Chart, figure: "Figure") -> None:
    """Put the legends below the panels, where they hide no point whatever the results are."""
    entries = [axes.get_legend_handles_labels() for axes in figure.axes]
    if chart.alike:
        figure.legend(*entries[0], loc="outside lower center", ncols=3, frameon=False, handlelength=3.2)
        return
    for axes, (_, labels) in zip(figure.axes, entries, strict=True):
        if len(labels) > 1:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False, handlelength=3.2)
