"""Which controller is primary. As on BMv2 it is the connected one with the highest election id, even if that is lower
than the id of one that has left.
"""

import threading
from queue import SimpleQueue
from typing import Any

from google.rpc import code_pb2
from p4.v1 import p4runtime_pb2 as p4

from p4replica.switch.refusals import Refusal, invalid
from p4replica.switch.wire import nested

MAX_CONTROLLERS = 16
_MAX_BACKLOG = 16384

Stream = SimpleQueue[bytes | Refusal | None]
"""Serialized messages on their way to one controller. A refusal or None ends the stream."""


def _election_id(message: Any) -> tuple[int, int]:
    return message.election_id.high, message.election_id.low


class Election:
    """The controllers of one device."""

    def __init__(self, device_id: int) -> None:
        self.primary: Stream | None = None
        self._device_id = device_id
        self._ids: dict[Stream, tuple[int, int]] = {}
        self._lock = threading.Lock()

    def stand(self, stream: Stream, arbitration: Any) -> None:
        """A controller joins, or changes its election id."""
        election_id = _election_id(arbitration)
        with self._lock:
            if self._ids.get(stream) == election_id:
                return
            if stream not in self._ids and len(self._ids) >= MAX_CONTROLLERS:
                raise Refusal("RESOURCE_EXHAUSTED", f"the switch already has {MAX_CONTROLLERS} controllers")
            if election_id in self._ids.values():
                raise invalid(f"another controller has the election id {election_id}")
            self._ids[stream] = election_id
            if not self._elect():
                self._notify(stream)

    def leave(self, stream: Stream) -> None:
        """A controller's stream has ended."""
        with self._lock:
            self._ids.pop(stream, None)
            self._elect()

    def check_primary(self, request: Any) -> None:
        """Refuse a write, unless it has the primary's election id, or has none and there is no controller."""
        with self._lock:
            if self.primary is None:
                allowed = not request.HasField("election_id")
            else:
                allowed = self._ids[self.primary] == _election_id(request)
        if not allowed:
            raise Refusal("PERMISSION_DENIED", f"not the primary controller of device {self._device_id}")

    def packet_in(self, frame: bytes) -> None:
        """Pass a frame to the primary. It is lost if there is none, or one that has stopped reading."""
        stream = self.primary
        if stream is not None and stream.qsize() < _MAX_BACKLOG:
            stream.put(nested(p4.StreamMessageResponse.PACKET_FIELD_NUMBER, nested(1, frame)))

    def _elect(self) -> bool:
        """Tell everyone if the primary has changed, and say whether it has."""
        before, self.primary = self.primary, max(self._ids, key=self._ids.__getitem__, default=None)
        if self.primary is before:
            return False
        for stream in self._ids:
            self._notify(stream)
        return True

    def _notify(self, stream: Stream) -> None:
        response = p4.StreamMessageResponse()
        update = response.arbitration
        update.device_id = self._device_id
        update.election_id.high, update.election_id.low = max(self._ids.values())
        primary = (code_pb2.OK, "Is primary")
        backup = (code_pb2.ALREADY_EXISTS, "Is backup")
        update.status.code, update.status.message = primary if stream is self.primary else backup
        stream.put(response.SerializeToString())
