"""The Mininet CLI, with commands for replicas, routes, load and traffic."""

import importlib
import io
import json
import logging
import os
import re
import shlex
import sys
import time
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import lg
from rich.console import Console

from p4replica.cli.interactive_job import ReplayFlags
from p4replica.cli.node_names import NodeNames
from p4replica.cli.options import read_placement
from p4replica.controller.core.config.wiring import FIRST_FLOW_PORT
from p4replica.controller.observation import policy_tally
from p4replica.emulation.live_network import LiveNetwork
from p4replica.emulation.measure.replay_setup import capture_in
from p4replica.emulation.network.ticker import Ticker
from p4replica.emulation.sandbox.requirements import require
from p4replica.emulation.tracing.packet_journey import End
from p4replica.errors import InputError, P4ReplicaError, RunError
from p4replica.policy.keys import read_key
from p4replica.policy.policy import Policy
from p4replica.reports.captures import capture_view
from p4replica.reports.measurement import key_view, load_table, readings_view
from p4replica.reports.plan import placement_view
from p4replica.reports.policy import tally_view
from p4replica.reports.routes import routes_view
from p4replica.reports.trace import trace_view
from p4replica.topologies.address_keys import read_address
from p4replica.topologies.addresses import Owners
from p4replica.topologies.fields import Field, did_you_mean, show_some
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import DEFAULT_SEED, Scenario
from p4replica.topologies.text import read_text

LOAD_SECONDS = 2.0

_LIKE_AN_ADDRESS = re.compile(r"\d+(\.\d+){3}")

log = logging.getLogger(__name__)


class _Keyboard:
    """Reads stdin without a buffer.

    With one, the rest of a pasted line would reach the node only during some later command.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def fileno(self) -> int:
        return self._descriptor

    def read(self, size: int) -> str:
        return os.fsdecode(os.read(self._descriptor, size))


class ReplicaCLI(CLI):  # type: ignore[misc]
    """The Mininet CLI with our commands. As with Mininet's own, making one runs it.

    `exit_status` is then that of the script's worst line. The docstring of each `do_` method is its `help` text.
    """

    # Otherwise a mistyped host such as exit-gateway would be taken for the command that it starts with.
    identchars = CLI.identchars + "-."

    def __init__(self, live: LiveNetwork, replay_flags: ReplayFlags, script: Path | None = None) -> None:
        self.live = live
        self.exit_status = 0
        self._replay_flags = replay_flags
        self._place = ""
        self._console = Console(highlight=False, soft_wrap=True)
        self._typed = script is None and sys.stdin.isatty()
        self._troubles: list[str] = []
        self._commands = [name.removeprefix("do_") for name in self.get_names() if name.startswith("do_")]
        self._names = NodeNames(live.testbed.layout, self._commands)
        self._explain_other_names()
        for node in live.testbed.net.values():
            node.has_keyboard = self._typed
        if isinstance(sys.stdin, io.TextIOWrapper):
            sys.stdin.reconfigure(errors="surrogateescape")
        # Mininet prints results through its logger, on stderr.
        lg.handlers[0].setStream(sys.stdout)
        # While a node runs a command, Mininet passes it all of stdin. Unless someone is typing, that is our commands.
        keyboard = _Keyboard(sys.stdin.fileno() if self._typed else os.pipe()[0])
        super().__init__(live.testbed.net, stdin=keyboard, script=script and shlex.quote(str(script)))

    def postloop(self) -> None:
        """Save the history now. Mininet would at exit, which a sandbox does not wait for."""
        if self._typed:
            with suppress(ImportError, OSError):
                importlib.import_module("readline").write_history_file(Path.home() / ".mininet_history")

    def precmd(self, line: str) -> str:
        """Echo a command that comes from a pipe, so that the output reads like a session at a terminal."""
        if not self._typed and not self._place:
            print(line, flush=True)
        return self._names.without_comment(line)

    def parseline(self, line: str) -> Any:
        """Split a line into a command and its arguments. One that starts with a node has no command."""
        return (None, None, line) if self._names.split_off_node(line) else super().parseline(line)

    def onecmd(self, line: str) -> Any:
        """Run one command. If it fails, log the error with its place in the script, and go on."""
        try:
            return super().onecmd(line)
        # Mininet's own commands fail in many ways, and none is a reason to lose the network.
        except Exception as failure:
            error = failure if isinstance(failure, P4ReplicaError) else RunError(f"{type(failure).__name__}: {failure}")
            log.error("%s%s", self._place, error)
            if self._place:
                self.exit_status = max(self.exit_status, error.exit_status)
            return None
        finally:
            sys.stdout.flush()
            self._warn_of_hosts()

    def default(self, line: str) -> None:
        """Run a line that starts with a node's name in that node's shell, and refuse any other."""
        found = self._names.split_off_node(line)
        if not found:
            word = next(iter(line.split()), "")
            known = [*self._commands, *self.live.testbed.layout.nodes_by_any_name]
            raise InputError(f"unknown command or node {word!r}{did_you_mean(word, known)}")
        name, command = found
        if not command:
            raise InputError(f"usage: {line.strip()} COMMAND")
        node = self.mn[name]
        node.sendCmd(self._names.with_addresses(command, lambda other: self.mn[other].defaultIntf().updateIP()))
        self.waitForNode(node)

    def do_source(self, line: str) -> bool:
        """source FILE: run the commands in a file."""
        (path,) = _words(line, "source FILE", 1)
        outer = self._place
        try:
            for number, command in enumerate(read_text(path).splitlines(), 1):
                self._place = f"{path}, line {number}: "
                if self.onecmd(self.precmd(command)):
                    return True
        finally:
            self._place = outer
        return False

    def do_link(self, line: str) -> None:
        """link A B up|down: connect or cut a link."""
        a, b, status = _words(line, "link A B up|down", 3)
        ends = self._node(a), self._node(b)
        if not self.mn.linksBetween(*(self.mn[end] for end in ends)):
            raise InputError(f"no link joins {a} and {b}")
        self.mn.configLinkStatus(*ends, Field(status, "link").choice(("up", "down"), "word"))

    def do_switch(self, line: str) -> None:
        """switch NAME stop|start: kill a switch, or start it again with empty tables and registers."""
        name, action = _words(line, "switch NAME stop|start", 2)
        switch = self.mn[self.live.testbed.layout.nodes[self._switch(name)]]
        getattr(switch, Field(action, "switch").choice(("stop", "start"), "word"))()

    def do_xterm(self, line: str, term: str = "xterm") -> None:
        """xterm NODE...: open a terminal on each node."""
        if term == "xterm":
            require(term)
        super().do_xterm(self._names.with_mininet_names(line), term)

    def do_x(self, line: str) -> None:
        """x NODE [COMMAND]: give a node a tunnel to your X server, and perhaps run a program there."""
        found = self._names.split_off_node(line)
        super().do_x(" ".join(found) if found else line)

    def do_iperf(self, line: str) -> None:
        """iperf [CLIENT SERVER]: measure TCP's bandwidth between two hosts, by default the first and the last."""
        super().do_iperf(self._names.with_mininet_names(line))

    def do_iperfudp(self, line: str) -> None:
        """iperfudp [RATE CLIENT SERVER]: the same for UDP, at a rate such as 10M."""
        rate, _, hosts = line.partition(" ")
        super().do_iperfudp(f"{rate} {self._names.with_mininet_names(hosts)}")

    def do_nodes(self, line: str) -> None:
        """nodes: list the hosts and switches, with Mininet's name in brackets for each that has another there."""
        own_names = {node: name for name, node in self._other_names().items()}
        listed = [f"{own_names[node]} ({node})" if node in own_names else node for node in sorted(self.mn)]
        print("available nodes are: ", " ".join(listed), sep="\n")

    def do_replicas(self, line: str) -> None:
        """replicas: show where each state's replicas are."""
        _words(line, "replicas", 0)
        with self.live.deployment() as deployment:
            self._console.print(placement_view(deployment.plan))

    def do_routes(self, line: str) -> None:
        """routes [SRC DST]: show every walk and sync path, or the walks between two switches, hosts or addresses."""
        ends = [self._switch(self._by_name(word), or_host=True) for word in _words(line, "routes [SRC DST]", 0, 2)]
        with self.live.deployment() as deployment:
            self._console.print(routes_view(deployment.plan, *ends))

    def do_trace(self, line: str) -> None:
        """trace SRC DST [PORT]: send one UDP packet, and show where it was seen and what each state did."""
        words = _words(line, "trace SRC DST [PORT]", 2, 3)
        src, dst = map(self._end, words[:2])
        if src.host == dst.host:
            raise InputError(f"a trace needs two hosts, and both ends are {src.host.name}")
        port = Field(words[2], "trace, PORT").whole(1, 65535) if words[2:] else FIRST_FLOW_PORT
        self._console.print(trace_view(src, dst, port, self.live.trace(src, dst, port)))

    def do_state(self, line: str) -> None:
        """state [NAME [KEY...]]: show each replica's reading and how full a state is, or a key such as `h1 h2 tcp`."""
        words = _words(line, "state [NAME [KEY...]]")
        states = {state.name: state for state in self.live.scenario.states}
        names = [Field(word, "state").choice(states, "state") for word in words[:1]]
        with self.live.deployment() as deployment:
            if len(words) < 2:
                values, fill = self.live.read_states(deployment)
                shown = {name: values.get(name, {}) for name in names or values}
                view = readings_view(shown, fill, deployment.plan.scenario.states)
            else:
                key = read_key(self._policy(), names[0], words[1:])
                readings = self.live.key_readings(deployment, names[0], key)
                view = key_view(self._policy(), states[names[0]], words[1:], readings)
        self._console.print(view)

    def do_policy(self, line: str) -> None:
        """policy: show the policy, with the packets that took each branch, drop and alarm."""
        _words(line, "policy", 0)
        self._policy()
        with self.live.deployment() as deployment:
            tally = policy_tally(deployment)
            if not tally:
                raise RunError("the switches run another policy than this scenario's")
        self._console.print(tally_view(tally))

    def do_load(self, line: str) -> None:
        """load [SECONDS]: count the frames on all links, and show their load beside the plan's."""
        words = _words(line, "load [SECONDS]", 0, 1)
        seconds = Field(words[0], "load").positive(3600) if words else LOAD_SECONDS
        with self.live.deployment() as deployment:
            self._console.print(load_table(deployment.plan.load, self.live.load(deployment, seconds)))

    def do_traffic(self, line: str) -> None:
        """traffic start [PATTERN|FILE] | traffic stop: send flows for up to an hour, or replay a capture once."""
        usage = "traffic start [PATTERN|FILE] | traffic stop"
        match _words(line, usage, 1, 2):
            case ["start"]:
                self._start_traffic(self.live.scenario_as_read)
            case ["start", other]:
                seed = self._replay_flags.seed if capture_in(other) else DEFAULT_SEED
                self._start_traffic(load_scenario(self.live.scenario_as_read, traffic=other, seed=seed))
            case ["stop"]:
                self.live.stop_traffic()
                print("{sent:,} frames sent, {delivered:,} delivered".format(**self.live.traffic()))
            case _:
                raise InputError(f"usage: {usage}")

    def do_sync(self, line: str) -> None:
        """sync stop|start: hold back every sync frame, or let them go again."""
        action = Field(_words(line, "sync stop|start", 1)[0], "sync").choice(("stop", "start"), "word")
        self.live.testbed.ticker.call(Ticker.stop)
        if action == "start":
            self.live.testbed.ticker.call(Ticker.start, time.monotonic())

    def do_replan(self, line: str) -> None:
        """replan [STATE=SWITCH,... ...]: plan again and install the result, with some replicas where you say."""
        words = _words(line, "replan [STATE=SWITCH,... ...]")
        self.live.require_app().replan(read_placement(words) if words else None)
        self.do_replicas("")

    def do_reload(self, line: str) -> None:
        """reload: read the scenario again and install its plan, as SIGHUP does."""
        _words(line, "reload", 0)
        self.live.reload()

    def do_status(self, line: str) -> None:
        """status: print the plan, the readings, the links and the traffic as one line of JSON."""
        _words(line, "status", 0)
        print(json.dumps(self.live.status()))

    def _start_traffic(self, scenario: Scenario) -> None:
        if not scenario.capture:
            self.live.start_traffic(scenario.flows)
            print(f"sending {len(scenario.flows):,} flows; a demand of 1 is {self.live.unit_rate:g} frames a second")
            return
        speed = self._replay_flags.speed
        capture = self.live.start_replay(scenario, speed, self._replay_flags.duration)
        *lines, _ = capture_view(capture)
        self._console.print(*lines, sep="\n")
        pace = "" if speed == 1 else f" at {speed:g} times their pace; windows, rate limits and sync keep their own"
        print(f"replaying the packets{pace}")

    def _policy(self) -> Policy:
        policy = self.live.scenario.policy
        if not policy:
            raise InputError("this scenario has no policy")
        return policy

    def _other_names(self) -> dict[str, str]:
        """Mininet's name for each host and switch that cannot have its own there."""
        layout = self.live.testbed.layout
        return {name: node for name, node in (*layout.host_nodes.items(), *layout.nodes.items()) if name != node}

    def _explain_other_names(self) -> None:
        pairs = [f"{name} is {node}" for name, node in self._other_names().items()]
        if pairs:
            log.info("in interface names and Mininet's output, %s; commands take either name", show_some(pairs, most=8))

    def _warn_of_hosts(self) -> None:
        known = self._troubles
        self._troubles = list(self.mn.host_troubles())
        doubt = "" if self.live.app else "unless the controller's switches file says otherwise, "
        for trouble in self._troubles:
            if trouble not in known:
                log.warning("%s%s%s", self._place, doubt, trouble)

    def _switch(self, word: str, *, or_host: bool = False) -> str:
        """Find a switch's own name from that or its Mininet name, and with `or_host` also from one of its hosts."""
        layout = self.live.testbed.layout
        known = {}
        if or_host:
            for host in layout.hosts:
                known[layout.host_nodes[host.name]] = known[host.name] = host.switch
        for switch, node in layout.nodes.items():
            known[node] = known[switch] = switch
        if word not in known:
            raise InputError(f"unknown switch {word!r}{did_you_mean(word, known)}")
        return known[word]

    def _by_name(self, word: str) -> str:
        """Replace an address by the name of its owner. Any other word stays, as does a name that is like an address."""
        layout = self.live.testbed.layout
        if word in layout.nodes or word in layout.host_nodes or not _LIKE_AN_ADDRESS.fullmatch(word):
            return word
        owner = Owners(layout.hosts).owner_of(int(read_address(Field(word, "address"))))
        if owner is None:
            raise InputError(f"no host owns the address {word}")
        return owner

    def _end(self, word: str) -> End:
        """An address with its owner, the host of that name, or a switch's first."""
        layout = self.live.testbed.layout
        name = self._by_name(word)
        switch = self._switch(name, or_host=True)
        hosts = [host for host in layout.hosts if host.switch == switch]
        if not hosts:
            raise InputError(f"{switch} has no host")
        host = next((host for host in hosts if name in (host.name, layout.host_nodes[host.name])), hosts[0])
        return End(host, host.ip if name == word else IPv4Address(word))

    def _node(self, word: str) -> str:
        layout = self.live.testbed.layout
        return layout.nodes_by_any_name.get(word) or layout.nodes[self._switch(word)]


def _words(line: str, usage: str, *counts: int) -> list[str]:
    """A command's arguments, quoted as in a shell. `counts` are the numbers of them that it takes."""
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise InputError(f"{str(error).lower()}; usage: {usage}") from None
    if counts and len(words) not in counts:
        raise InputError(f"usage: {usage}")
    return words
