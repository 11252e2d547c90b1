"""A plan as a picture: the replicas, their sync routes, and the load of each link."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from p4replica.errors import InputError
from p4replica.output import replacing
from p4replica.planner.model.graph import Array
from p4replica.planner.model.plan import Plan
from p4replica.reports.figures import amount, counted
from p4replica.reports.labels import Page, along, around
from p4replica.reports.plan import cost_name, headline, replica_switches, sync_links
from p4replica.reports.positions import layout, spread
from p4replica.topologies.model import Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("svg", "png", "pdf")

# States are told apart by shape and dash as well as colour, so that they survive greyscale.
_STATE_STYLES = (
    ("#d55e00", "s", (3, 1.5)),
    ("#009e73", "D", (1, 1)),
    ("#cc79a7", "^", (5, 1, 1, 1)),
    ("#e69f00", "v", (6, 3)),
)
_LABEL_BOX = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
_LABEL_MARGIN = 2.5
_MOST_NAMED_SWITCHES = 64
_MOST_LABELLED_LINKS = 65
_MOST_NAMED_REPLICAS = 32
_MOST_STATES_IN_LEGEND = 12


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for."""
    extension = Path(path).suffix.lower().removeprefix(".")
    if extension not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in {', '.join('.' + name for name in FORMATS)}")
    return extension


def draw_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write the picture of a plan, in the format of the file's extension."""
    extension = picture_format(path)
    # Matplotlib takes longer to import than most plans take to solve.
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Names stay text: no mathematics is read into a "$", and an SVG keeps them searchable.
    settings = rc_context({"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "font.size": 9})
    with settings, warnings.catch_warnings(), replacing(path) as file:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        _Picture(plan, figure).draw()
        figure.savefig(file, format=extension, dpi=150)


class _Picture:
    def __init__(self, plan: Plan, figure: "Figure") -> None:
        self.plan = plan
        self.figure = figure
        self.network = plan.scenario.network
        self.loads = plan.total_loads
        self.points = {name: np.array(point) for name, point in layout(self.network).items()}
        if not self.network.grid and len(self.points) <= _MOST_NAMED_SWITCHES:
            self.points = dict(zip(self.points, spread(np.array(list(self.points.values()))), strict=True))
        self.axes: Axes = figure.add_subplot()
        # Marks shrink as the network grows, so that neighbours stay apart.
        self.scale = min(1.0, 7 / len(self.points) ** 0.5)

    def draw(self) -> None:
        width, height = np.max(list(self.points.values()), axis=0)
        side = (6 if len(self.points) <= 25 else 9) + (0 if self.network.grid else 2)
        self.figure.set_size_inches(max(7, side * width + 1.5), max(3.5, side * height + 1.3))
        self.axes.set(xlim=(-0.07, width + 0.07), ylim=(-0.07, height + 0.07), aspect="equal")
        self.axes.set_axis_off()
        self._links()
        self._switches()
        self._states()
        load = self.plan.load
        loads = f"total load {amount(load.total)} = data {amount(load.data)} + sync {amount(load.sync)}"
        name = cost_name(self.plan)
        cost = f"; {name} {amount(self.plan.cost.total)}" if name else ""
        self.figure.suptitle(
            f"{headline(self.plan)}\n{loads}; busiest link {amount(load.max_link)}{cost}; {self.plan.status}"
        )
        self._labels()

    def _links(self) -> None:
        from matplotlib import colormaps
        from matplotlib.collections import LineCollection
        from matplotlib.colors import ListedColormap

        links = self.network.links
        if not links:
            return
        loads = np.array([self._load(link) for link in links])
        most = loads.max() or 1
        lines = LineCollection(
            [np.array([self.points[link.a], self.points[link.b]]) for link in links],
            array=loads,
            clim=(0, most),
            cmap=ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 64))),
            linewidths=0.5 + 6 * max(self.scale, 0.4) * loads / most,
            zorder=1,
        )
        self.axes.add_collection(lines)
        self.figure.colorbar(lines, ax=self.axes, shrink=0.7, label="link load, in the busier direction")

    def _switches(self) -> None:
        x, y = np.transpose(list(self.points.values()))
        self.axes.scatter(x, y, 60 * self.scale**2, "white", edgecolors="0.3", linewidths=self.scale, zorder=4)

    def _labels(self) -> None:
        """Write the replicas' names, then other names, then loads. A label that finds no free place is left out."""
        # Sizes on the page are known only once the layout is fixed.
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")
        spots = {name: self.axes.transData.transform(at) * self._points_per_pixel for name, at in self.points.items()}
        page = Page()
        self._name_switches(page, spots)
        if len(self.network.links) <= _MOST_LABELLED_LINKS:
            self._label_links(page, spots)

    @property
    def _points_per_pixel(self) -> float:
        return 72 / self.figure.dpi

    def _name_switches(self, page: Page, spots: Mapping[str, Array]) -> None:
        replicas = replica_switches(self.plan)
        if len(spots) <= _MOST_NAMED_SWITCHES:
            named = list(dict.fromkeys([*replicas, *spots]))
        elif len(replicas) <= _MOST_NAMED_REPLICAS:
            named = replicas
        else:
            return
        radius = {name: 8.0 if name in replicas else 4.5 for name in named}
        for name in named:
            page.take(spots[name], np.full(2, 2 * radius[name] - 0.1))
        for name in named:
            style = {"size": 9, "weight": "bold"} if name in replicas else {"size": 8}
            self._write(page, name, partial(around, spots[name], radius[name]), **style)

    def _label_links(self, page: Page, spots: Mapping[str, Array]) -> None:
        # Off a grid, links that cross tend to do so at their middles.
        first_share = 0.5 if self.network.grid else 0.62
        for link in self.network.links:
            label = amount(self._load(link))
            if link.capacity is not None:
                label += f"/{amount(link.capacity)}"
            places = partial(along, spots[link.a], spots[link.b], first_share)
            self._write(page, label, places, size=7, color="#08306b")

    def _write(self, page: Page, label: str, places: Callable[[Array], Iterable[Array]], **style: Any) -> None:
        """Put a label in the first free place of those that `places` offers for its size."""
        text = self.axes.text(0, 0, label, ha="center", va="center", bbox=_LABEL_BOX, zorder=7, **style)
        size = np.array(text.get_window_extent().size) * self._points_per_pixel + _LABEL_MARGIN
        centre = page.place(places(size), size)
        if centre is None:
            text.remove()
        else:
            text.set_position(tuple(self.axes.transData.inverted().transform(centre / self._points_per_pixel)))

    def _load(self, link: Link) -> float:
        return max(self.loads.get((link.a, link.b), 0), self.loads.get((link.b, link.a), 0))

    def _beside(self, a: str, b: str, shift: float) -> Array:
        ends = np.array([self.points[a], self.points[b]])
        x, y = ends[1] - ends[0]
        return np.asarray(ends + shift * np.array([-y, x]) / (np.hypot(x, y) or 1))

    def _states(self) -> None:
        """Draw each state's sync routes and replicas, and the legend."""
        from matplotlib.lines import Line2D

        handles = []
        labels = []
        trees = {state.name for state in self.plan.scenario.states if state.over_tree}
        for number, (state, (colour, marker, dashes)) in enumerate(zip(self.plan.replicas, cycle(_STATE_STYLES))):
            links = {tuple(sorted(link)) for link in sync_links(self.plan, state)}
            # A tree is drawn solid and bold, so that its shape stands out.
            if state in trees:
                pattern: tuple[float, ...] = ()
                self._sync_routes(links, number, colour, pattern, linewidths=2.6, capstyle="round")
                sync = ", and their sync tree"
            else:
                pattern = dashes
                self._sync_routes(links, number, colour, pattern, linewidths=1.6, capstyle="butt")
                sync = ", and sync routes"
            replicas = self.plan.replicas[state]
            self._replicas(replicas, number, colour, marker)
            handles.append(Line2D([], [], color=colour, marker=marker, markeredgecolor="black", dashes=pattern))
            labels.append(f"{counted(len(replicas), 'replica')} of {state}" + (sync if links else ""))
        if 0 < len(handles) <= _MOST_STATES_IN_LEGEND:
            self.figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, handlelength=4)

    def _sync_routes(
        self, links: Iterable[tuple[str, ...]], number: int, colour: str, dashes: tuple[float, ...], **style: Any
    ) -> None:
        from matplotlib.collections import LineCollection

        # Each state is drawn a little beside the links, and beside the other states.
        shift = (0.005 + 0.007 * self.scale) * (-1, 1, -1.7, 1.7)[number % 4]
        segments = [self._beside(a, b, shift) for a, b in sorted(links)]
        routes = LineCollection(segments, colors=colour, linestyles=(0, dashes), **style)
        self.axes.add_collection(routes, autolim=False)

    def _replicas(self, switches: Iterable[str], number: int, colour: str, marker: str) -> None:
        x, y = np.transpose([self.points[switch] for switch in switches])
        # Each state has smaller marks than the one before, so that several show on one switch.
        size = max(0.4, self.scale) * 190 * 0.55 ** (number % 4)
        self.axes.scatter(x, y, size, colour, marker=marker, edgecolors="black", linewidths=0.7, zorder=5)
