"""What an emulation needs of the machine: programs, namespaces and room."""

import os
import shutil
import subprocess
import sys

from p4replica.controller.runtime.memory import free_megabytes, state_megabytes
from p4replica.errors import InputError, RunError
from p4replica.topologies.model import Scenario

PROGRAMS = {
    "unshare": "util-linux",
    "ip": "iproute2",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "bash": "bash",
    "stty": "coreutils",
}
"""What every emulation runs, and the Debian package of each."""
CLI_PROGRAMS = {"tc": "iproute2", "ping": "iputils-ping", "iperf": "iperf", "tcpdump": "tcpdump", "xterm": "xterm"}

# Routes between all hosts grow as the square of this.
MOST_NODES = 256
# This includes the packet buffers of a switch's ports, its host, and its share of the controller.
MEGABYTES_PER_SWITCH = {"bmv2": 70, "embedded": 30}
FILES_PER_SWITCH = 12


def search_path() -> str:
    """PATH, and the folders of ip and ifconfig, which Debian leaves off an ordinary user's."""
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    return os.pathsep.join(dict.fromkeys([*map(os.path.abspath, folders), "/usr/sbin", "/sbin"]))


def find(program: str) -> str | None:
    """The path of a program on `search_path`, or None if it is not installed."""
    return shutil.which(program, path=search_path())


def install_command(packages: list[str]) -> str:
    """The command that installs these Debian packages, with sudo unless the user is root."""
    sudo = "sudo " if os.geteuid() else ""
    return f"{sudo}apt-get install --no-install-recommends {' '.join(dict.fromkeys(packages))}"


def require(program: str) -> str:
    """Return the path of one of CLI_PROGRAMS, or raise an error that says how to install it."""
    if path := find(program):
        return path
    raise RunError(f"{program} is not installed; on Debian or Ubuntu: {install_command([CLI_PROGRAMS[program]])}")


def unshare_command() -> list[str]:
    """What runs a program as process 1 of new network, mount and PID namespaces."""
    # The user stays who they are, since tcpdump would try to give up being root, which it cannot in here.
    user = ["--user", "--map-current-user", "--keep-caps"] if os.geteuid() else []
    return [find("unshare") or "unshare", *user, "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def namespace_trouble() -> str | None:
    """Why this user cannot make namespaces with links in them, and what to do; None if all is well."""
    command = [*unshare_command(), find("ip") or "ip", "link", "add", "type", "veth"]
    trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if not trial.returncode:
        return None
    if os.geteuid():
        advice = "this system does not allow user namespaces, so run the command with sudo"
    else:
        advice = "root needs the veth module and CAP_SYS_ADMIN, which a container gets from --privileged"
    return f"cannot make network namespaces ({' '.join(trial.stderr.split())}): {advice}"


def check_machine() -> None:
    """Raise a RunError if this machine lacks a program that emulations need, or cannot make namespaces."""
    if missing := [program for program in PROGRAMS if not find(program)]:
        command = install_command([PROGRAMS[program] for program in missing])
        raise RunError(f"emulation needs {', '.join(missing)}; on Debian or Ubuntu: {command}")
    if trouble := namespace_trouble():
        raise RunError(trouble)


def fits_memory(scenario: Scenario, target: str) -> bool:
    """Whether the free memory is enough for this scenario's switches on a target."""
    return sys.platform != "linux" or _megabytes(scenario, target) <= free_megabytes()


def check_size(scenario: Scenario, target: str) -> None:
    """Refuse a scenario that has too many nodes, or needs more memory or open files than there are."""
    network = scenario.network
    switches = len(network.switches)
    hosts = len(network.hosts)
    too_large = f"{network.name} is too large to emulate"
    if max(switches, hosts) > MOST_NODES:
        raise InputError(
            f"{too_large}: it has {switches:,} switches and {hosts:,} hosts, and the limit is {MOST_NODES} of each; "
            "`p4replica plan` takes it"
        )
    if sys.platform != "linux":
        raise RunError("emulation needs Linux; planning does not")
    if not fits_memory(scenario, target):
        need = f"{switches} switches need {_megabytes(scenario, target)} MB, and {free_megabytes()} MB are free"
        has_large_states = state_megabytes(scenario.states, target) > MEGABYTES_PER_SWITCH[target]
        advice = "; most of that is for the states, so lower their size" if has_large_states else ""
        raise InputError(f"{too_large} on this machine: {need}{advice}")
    files = _most_files()
    if switches * FILES_PER_SWITCH > files:
        raise InputError(f"{too_large} with a limit of {files} open files: raise it with `ulimit -n`")


def _megabytes(scenario: Scenario, target: str) -> int:
    return len(scenario.network.switches) * (MEGABYTES_PER_SWITCH[target] + state_megabytes(scenario.states, target))


def _most_files() -> int:
    # It is imported only here, since the planner's users may be on a system without it.
    import resource

    return resource.getrlimit(resource.RLIMIT_NOFILE)[1]
