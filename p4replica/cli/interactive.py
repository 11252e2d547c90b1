"""The job of `emulate --cli` and `--script`, which runs inside the sandbox."""

import logging
import signal
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path

from p4replica.cli.controller_options import attend
from p4replica.cli.heap import use_one_heap
from p4replica.cli.interactive_job import Interactive
from p4replica.cli.mininet_cli import ReplicaCLI
from p4replica.controller.app import run_app
from p4replica.controller.switches_file import write_switches
from p4replica.emulation.live_network import LiveNetwork
from p4replica.emulation.testbed import Testbed, start_testbed
from p4replica.errors import RunError
from p4replica.logs import log_to_stderr

log = logging.getLogger(__name__)


def run_interactive(job: Interactive, folder: Path) -> int:
    """Start the network and perhaps its controller, run the Mininet CLI on it, and return the exit status."""
    use_one_heap()
    plan = job.experiment.plan
    unit_rate = job.experiment.unit_rate
    with ExitStack() as stack:
        testbed = stack.enter_context(
            start_testbed(plan.scenario.network, job.experiment.target, folder, job.experiment.pcap)
        )
        switches_file = job.switches_file or folder / "switches.yaml"
        app = None
        if job.settings:
            app = stack.enter_context(run_app(plan, testbed.layout.switches, job.settings))
            app.wait_until_whole(testbed.patience, testbed.net.check_switches)
            listener = None if job.http_fd is None else socket.socket(fileno=job.http_fd)
            stack.enter_context(attend(app, listener))
        else:
            signal.signal(signal.SIGHUP, lambda *_: None)
            _wait_for_sockets(testbed)
        testbed.shaped_links.let_drop(True)
        write_switches(switches_file, testbed.layout.switches, unit_rate)
        log.info("the switches and their P4Runtime addresses are listed in %s", switches_file)
        if not app:
            print(f"Start the controller in another terminal:\n{job.controller_command(switches_file)}", flush=True)
        log_to_stderr(timestamps=True)
        live = LiveNetwork(testbed, plan.scenario, unit_rate, app)
        threading.Thread(target=live.follow_reloads, daemon=True).start()
        return ReplicaCLI(live, job.replay_flags, job.script).exit_status


def _wait_for_sockets(testbed: Testbed) -> None:
    deadline = time.monotonic() + testbed.patience
    for switch in testbed.layout.switches:
        while not Path(switch.address.removeprefix("unix:")).exists():
            testbed.net.check_switches()
            if time.monotonic() > deadline:
                raise RunError(f"switch {switch.name} did not start")
            time.sleep(0.02)
