"""A plan as tables for people. Users' names are passed as Text, so that rich reads no markup in them."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, pairwise

from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from p4replica.planner.baselines import Baselines, baselines
from p4replica.planner.model.freshness import promised_staleness, sync_delay, unit_rate_of
from p4replica.planner.model.plan import Plan
from p4replica.planner.paper_estimate import formula_replicas
from p4replica.reports.captures import capture_view
from p4replica.reports.figures import amount, counted
from p4replica.reports.policy import chains_view
from p4replica.topologies.delays import link_delays
from p4replica.topologies.model import DEFAULT_LINK_COST, State

_WIDTH = 80
_MOST_ROWS = 40
_REPLICA_STYLE = "bold cyan"


def headline(plan: Plan) -> str:
    """The network's name, with its numbers of switches, links and flows."""
    network = plan.scenario.network
    sizes = (
        counted(len(network.switches), "switch", "switches"),
        counted(len(network.links), "link"),
        counted(len(plan.flows), "flow"),
    )
    return f"{network.name}: {', '.join(sizes)}"


def cost_name(plan: Plan) -> str | None:
    """What to call the plan's cost, unless that is its load."""
    return None if plan.scenario.link_cost == DEFAULT_LINK_COST else f"cost by {plan.scenario.link_cost}"


def verdict(plan: Plan) -> str:
    """Who made the plan, and how far from the optimum it can be."""
    solved = f"{plan.solver}, {plan.seconds:.3f} s"
    what = "load on the busiest link" if plan.objective == "congestion" else cost_name(plan) or "total load"
    if plan.status == "optimal":
        return f"Optimal: the least {what} ({solved})"
    if plan.lower_bound >= plan.value:
        return f"Feasible: the least {what}, but perhaps not the least total with it ({solved})"
    gap = (plan.value - plan.lower_bound) / plan.value
    return f"Feasible: no plan has a {what} under {amount(plan.lower_bound)}, a gap of {gap:.1%} ({solved})"


def placement_view(plan: Plan) -> RenderableType:
    """Each state's replicas, below a picture of the network where that is a grid that fits a terminal."""
    lines = []
    for state in plan.scenario.states:
        replicas = plan.replicas[state.name]
        terms = f"{counted(len(replicas), 'replica')} of {_limits(state)}, sync rate {state.sync_rate:g}"
        if len(replicas) > 1 and state.asked_scheme != "mesh":
            terms += f", over a {state.running_scheme}"
        lines.append(Text.assemble((state.name, "bold"), " on ", (", ".join(replicas), _REPLICA_STYLE), f" ({terms})"))
        if len(replicas) == 1:
            lines.append(Text(f"{state.name} is lost if {replicas[0]} fails: a single point of loss", "yellow"))
        elif state.has_target:
            lines.append(Text(_freshness(plan, state)))
    for *others, last in plan.scenario.ties:
        lines.append(Text(f"{', '.join(others)} and {last} are tied: a flow uses the same switch for all of them"))
    grid = _grid_view(plan)
    return Group(*([grid, Text()] if grid else []), *lines)


def _freshness(plan: Plan, state: State) -> str:
    """Say how far the plan lets a state's replicas fall behind."""
    lag = f", or {state.error:g} packets," if state.error else ""
    seconds_on_links = sync_delay(plan, state)
    delay = f", of which {amount(1e3 * seconds_on_links)} ms on links" if seconds_on_links else ""
    if unknown := _sync_links_of_unknown_delay(plan, state):
        delay += f", leaving out {counted(unknown, 'link')} of unknown delay"
    rate = f"a unit rate of {unit_rate_of(plan.scenario):g}"
    return f"{state.name} is at most {promised_staleness(plan, state):.3g} s{lag} behind at {rate}{delay}"


def _sync_links_of_unknown_delay(plan: Plan, state: State) -> int:
    """Count them, unless the network has no delays at all, in which case they are not worth a remark."""
    network = plan.scenario.network
    unknown = {frozenset(ends) for ends, delay in link_delays(network).items() if delay is None}
    if len(unknown) >= len(network.links):
        return 0
    return len(unknown & {frozenset(ends) for ends in sync_links(plan, state.name)})


def sync_links(plan: Plan, state: str) -> Iterator[tuple[str, str]]:
    """Yield the links of each of a state's sync routes, so a link may come more than once."""
    for route in plan.sync:
        if route.state == state:
            yield from pairwise(route.path)


def replica_switches(plan: Plan) -> list[str]:
    """The switches that hold a replica of any state, each once and in the plan's order."""
    return list(dict.fromkeys(chain.from_iterable(plan.replicas.values())))


def _limits(state: State) -> str:
    counts = f"{state.min_replicas} to" if state.min_replicas > 1 else "at most"
    where = "" if state.allowed is None else f", {counted(len(state.allowed), 'switch', 'switches')} allowed"
    return f"{counts} {state.max_replicas}{where}"


def _grid_view(plan: Plan) -> Text | None:
    """Draw a grid network with its replicas marked. There is no picture of any other, or of one that is too large."""
    network = plan.scenario.network
    if network.grid is None or network.grid[0] > _MOST_ROWS or 2 * network.grid[1] > _WIDTH:
        return None
    columns = network.grid[1]
    rows = [network.switches[start : start + columns] for start in range(0, len(network.switches), columns)]
    replicas = set(replica_switches(plan))
    # A name has a bracket or a space on each side, and at least one dash leads to the next.
    column_width = max(map(len, network.switches)) + 3
    if column_width * columns > _WIDTH:
        return Text("\n").join(_row_of_dots(row, replicas) for row in rows)
    # A live network may have lost some of its links.
    links = {frozenset((link.a, link.b)) for link in network.links}
    lines = [_row_of_names(rows[0], replicas, links, column_width)]
    for above, row in pairwise(rows):
        lines.append(_links_between_rows(above, row, links, column_width))
        lines.append(_row_of_names(row, replicas, links, column_width))
    return Text("\n").join(lines)


def _row_of_dots(row: Sequence[str], replicas: Collection[str]) -> Text:
    return Text(" ").join(Text("#", _REPLICA_STYLE) if name in replicas else Text(".", "dim") for name in row)


def _row_of_names(
    row: Sequence[str], replicas: Collection[str], links: Collection[frozenset[str]], column_width: int
) -> Text:
    line = Text()
    for name, right in zip(row, [*row[1:], None], strict=True):
        label = Text(f"[{name}]", _REPLICA_STYLE) if name in replicas else Text(f" {name} ")
        filler = "-" if frozenset((name, right)) in links else " "
        line += label + Text(filler * (column_width - len(label)), "dim")
    line.rstrip()
    return line


def _links_between_rows(
    above: Sequence[str], below: Sequence[str], links: Collection[frozenset[str]], column_width: int
) -> Text:
    bars = ["  |" if frozenset(pair) in links else "" for pair in zip(above, below, strict=True)]
    line = Text("".join(bar.ljust(column_width) for bar in bars), "dim")
    line.rstrip()
    return line


def _load_table(plan: Plan, others: Baselines) -> Table:
    load = plan.load
    table = Table(box=None, pad_edge=False)
    table.add_column("Load")
    table.add_column(justify="right")
    table.add_column()
    table.add_row("data", amount(load.data))
    table.add_row("sync", amount(load.sync))
    table.add_row("total", amount(load.total), style="bold")
    table.add_row("busiest link", amount(load.max_link), Text(_busiest_link(plan)))
    for row in baseline_rows(plan, others):
        table.add_row(*row)
    return table


def baseline_rows(plan: Plan, others: Baselines) -> Iterator[tuple[str, str, str]]:
    """Each baseline's name, its total cost, and a remark. The plan's own cost comes first, unless that is its load."""
    if name := cost_name(plan):
        yield name, amount(plan.cost.total), f"data {amount(plan.cost.data)} + sync {amount(plan.cost.sync)}"
    if others.one_replica is None:
        yield "one replica", "-", "no such plan was found within the capacities"
    else:
        saving = 1 - plan.cost.total / others.one_replica if others.one_replica else 0
        remark = f"this plan saves {saving:.1%}" if saving >= 0 else f"this plan costs {-saving:.1%} more"
        yield "one replica", amount(others.one_replica), remark
    yield "shortest paths", amount(others.shortest_paths), "if no flow had to pass a state"


def delay_view(others: Baselines) -> list[RenderableType]:
    """The flows' delays and a blank line, or nothing where they are unknown."""
    delays = others.delays
    if not delays:
        return []
    table = Table(
        "Delay (ms)", Column("mean", justify="right"), Column("worst", justify="right"), box=None, pad_edge=False
    )
    rows = {"this plan": delays.plan, "one replica": delays.one_replica, "shortest paths": delays.shortest_paths}
    for name, delay in rows.items():
        if delay:
            table.add_row(name, amount(delay.mean), amount(delay.worst))
        else:
            table.add_row(name, "-", "-")
    return [table, Text()]


def _busiest_link(plan: Plan) -> str:
    loads = plan.total_loads
    return " -> ".join(max(loads, key=loads.__getitem__, default=()))


def _estimates(plan: Plan) -> Iterator[Text]:
    """Say how many replicas the paper's formula gives each state that syncs in a mesh on a square grid.

    The formula takes all switches to send the same, so it is given their mean demand.
    """
    grid = plan.scenario.network.grid
    if not grid or grid[0] != grid[1]:
        return
    switches = grid[0] * grid[1]
    for state in plan.scenario.states:
        if not state.over_tree:
            demand = sum(flow.demand for flow in plan.scenario.flows if state.name in flow.states) / switches
            estimate = counted(formula_replicas(switches, demand, state.sync_rate), "replica")
            yield Text(f"The paper's formula for grids estimates {estimate} of {state.name}")


def print_plan(plan: Plan) -> None:
    """Print the placement, its load beside the baselines, and the solver's verdict."""
    others = baselines(plan)
    opening = Text(headline(plan), "bold"), Text(), *capture_view(plan.scenario.capture)
    parts = *opening, placement_view(plan), Text(), *chains_view(plan.scenario)
    Console(highlight=False).print(
        Group(*parts, _load_table(plan, others), Text(), *delay_view(others), *_estimates(plan), Text(verdict(plan)))
    )
