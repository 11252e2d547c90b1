"""Take one end of a link down by discarding all that is sent on it, and leave the user's own `tc` settings alone.

Mininet would take the interface itself down. That hangs BMv2 in libpcap, deaf on every port, until it is up again.
"""

import re
import subprocess

from p4replica.emulation.network.interfaces import network_of
from p4replica.emulation.sandbox.requirements import require
from p4replica.errors import RunError

# One instruction of classic BPF: return TC_ACT_STOLEN, for which the sender gets no error.
_DISCARD = "1,6 0 0 4"
# The filter's handle tells whether its clsact qdisc was added for it, or was the user's.
_WITH_QDISC = "0x70340001"
_ALONE = "0x70340002"


class LinkEnd:
    """An interface, in the namespace of a process. The kernel alone remembers whether it has been taken down."""

    def __init__(self, pid: int, interface: str) -> None:
        self._pid = pid
        self._interface = interface

    def is_down(self) -> bool:
        """Whether the filter or the qdisc that discards its frames is in place."""
        return self._is_down(self._qdiscs())

    def take_down(self) -> None:
        """Discard all that it sends, by an egress filter if possible, and otherwise by a blackhole qdisc."""
        qdiscs = self._qdiscs()
        # An ingress qdisc takes the place of clsact, and a kernel may lack clsact or its BPF filters.
        if self._is_down(qdiscs) or ("ingress" not in qdiscs and self._add_filter()):
            return
        if "noqueue" not in qdiscs or self._tc("qdisc", "replace", "root", "blackhole").returncode:
            raise RunError(
                f"cannot cut {self._interface} and keep its tc settings: that takes either its root qdisc, "
                "or priority 1 among the egress filters of a clsact qdisc"
            )

    def bring_up(self) -> None:
        """Remove whatever `take_down` has added."""
        if handle := self._handle():
            self._tc("filter", "delete", "egress", "pref", "1", "protocol", "all", "handle", handle, "bpf")
            if handle == _WITH_QDISC:
                self._remove_empty_clsact()
        elif "blackhole" in self._qdiscs():
            self._tc("qdisc", "delete", "root")

    def _is_down(self, qdiscs: list[str]) -> bool:
        return "blackhole" in qdiscs or ("clsact" in qdiscs and bool(self._handle()))

    def _add_filter(self) -> bool:
        added = not self._tc("qdisc", "add", "clsact").returncode
        place = "egress", "pref", "1", "handle", _WITH_QDISC if added else _ALONE
        failed = self._tc("filter", "add", *place, "bpf", "direct-action", "bytecode", _DISCARD).returncode
        if failed and added:
            self._remove_empty_clsact()
        return not failed

    def _remove_empty_clsact(self) -> None:
        if not any(self._tc("filter", "show", side).stdout for side in ("ingress", "egress")):
            self._tc("qdisc", "delete", "clsact")

    def _handle(self) -> str | None:
        filters = self._tc("filter", "show", "egress").stdout
        return next((handle for handle in (_WITH_QDISC, _ALONE) if f"handle {handle} " in filters), None)

    def _qdiscs(self) -> list[str]:
        return re.findall(r"^qdisc (\S+)", self._tc("qdisc", "show").stdout, re.MULTILINE)

    def _tc(self, thing: str, verb: str, *words: str) -> "subprocess.CompletedProcess[str]":
        command = [require("tc"), thing, verb, "dev", self._interface, *words]
        with network_of(self._pid):
            return subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
