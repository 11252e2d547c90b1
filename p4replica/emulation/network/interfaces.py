"""The kernel's side of the network: namespaces, interface settings and interface counters."""

import array
import ctypes
import fcntl
import os
import socket
import struct
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from p4replica.errors import RunError

_CLONE_NEWNET = 0x40000000
_SIOCGIFFLAGS = 0x8913
_SIOCGIFADDR = 0x8915
_SIOCGIFMTU = 0x8921
_SIOCGIFHWADDR = 0x8927
_SIOCETHTOOL = 0x8946
_IFF_UP = 1
# ETHTOOL_STXCSUM, _SSG, _STSO, _SGSO and _SGRO.
_OFFLOADS = (0x17, 0x19, 0x1F, 0x24, 0x2C)


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Put this thread in a process's network namespace. Sockets made meanwhile stay there."""
    libc = ctypes.CDLL(None, use_errno=True)

    def enter(descriptor: int) -> None:
        if libc.setns(descriptor, _CLONE_NEWNET):
            raise RunError(f"cannot enter a host's network namespace: {os.strerror(ctypes.get_errno())}")

    with open("/proc/thread-self/ns/net", "rb") as ours, open(f"/proc/{pid}/ns/net", "rb") as theirs:
        enter(theirs.fileno())
        try:
            yield
        finally:
            enter(ours.fileno())


def leave_network() -> None:
    """Put this process in a new network namespace."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise RunError(f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")


def ip_batch(commands: Iterable[str]) -> None:
    """Run many `ip` commands in one process, which is far quicker than Mininet's one shell command each."""
    run = subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), capture_output=True, text=True, check=False)
    if run.returncode:
        raise RunError(f"cannot build the network: {' '.join(run.stderr.split())}")


def turn_ipv6_off() -> None:
    """Turn IPv6 off in this namespace, since its router solicitations would show in the kernel's counters."""
    for scope in ("all", "default"):
        with suppress(FileNotFoundError):
            Path(f"/proc/sys/net/ipv6/conf/{scope}/disable_ipv6").write_text("1")


def turn_offloads_off(interfaces: Iterable[str]) -> None:
    """Turn checksum and segmentation offloads off, since a software switch needs whole frames with real checksums.

    It also lets libpcap, under BMv2, cut its buffer into a thousand slots of one MTU in place of thirty of 64 kB.
    """
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for interface in interfaces:
            for offload in _OFFLOADS:
                setting = array.array("I", [offload, 0])
                request = struct.pack("16sP", interface.encode(), setting.buffer_info()[0]).ljust(40, b"\0")
                fcntl.ioctl(handle, _SIOCETHTOOL, request)


def is_up(interface: str) -> bool | None:
    """Whether an interface is up, or None if there is no such interface."""
    flags = _ask(interface, _SIOCGIFFLAGS)
    return bool(struct.unpack_from("H", flags)[0] & _IFF_UP) if flags else None


def ip_of(interface: str) -> str | None:
    """The first IPv4 address of an interface, which is the one that it sends from, or None if it has none."""
    address = _ask(interface, _SIOCGIFADDR)
    return socket.inet_ntoa(address[4:8]) if address else None


def mac_of(interface: str) -> str:
    """The MAC address of an interface, written with colons."""
    return _ask(interface, _SIOCGIFHWADDR)[2:8].hex(":")


def mtu_of(interface: str) -> int:
    """The length of the longest IP packet that an interface sends."""
    return int(struct.unpack_from("i", _ask(interface, _SIOCGIFMTU))[0])


def _ask(interface: str, request: int) -> bytes:
    """The kernel's answer about an interface, which is empty if it has none."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle, suppress(OSError):
        return fcntl.ioctl(handle, request, struct.pack("16s24x", interface.encode()))[16:]
    return b""


def frames_sent() -> dict[str, int]:
    """The frames that each interface of this namespace has sent, as the kernel has counted them."""
    rows = (line.partition(":") for line in Path("/proc/thread-self/net/dev").read_text().splitlines()[2:])
    return {name.strip(): int(counts.split()[9]) for name, _, counts in rows}
