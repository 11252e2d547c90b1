from types import SimpleNamespace

import pytest

from p4replica.controller.journal import Journal
from p4replica.controller.runtime.session import new_election_id
from p4replica.controller.standby import SILENT_LOOKS, PrimaryWatch


class Led:
    """A session and its switch, under another primary."""

    def __init__(self, primary_id):
        self.switch, self.primary, self.primary_id = self, False, primary_id
        self.access, self.probes, self.outbidden = SimpleNamespace(ports=(2,)), 0, []
        self.outbid = self.outbidden.append

    def counts(self, cells):
        return dict.fromkeys(cells, self.probes)


@pytest.mark.parametrize(
    ("other_id", "probed", "silent", "outbids"),
    [
        (None, 3, SILENT_LOOKS, True),
        (None, 3, SILENT_LOOKS - 1, False),
        (None, 0, 10 * SILENT_LOOKS, False),
        ((100, 0), 3, 10 * SILENT_LOOKS, False),
    ],
    ids=["hung", "paused", "still starting", "p4runtime-shell"],
)
def test_only_a_controller_that_has_stopped_probing_is_outbid(other_id, probed, silent, outbids):
    primary_id = new_election_id()
    unprobed, *led = Led(other_id or primary_id), Led(primary_id), Led(primary_id)
    watch = PrimaryWatch(SimpleNamespace(sessions=[unprobed, *led], probe_seconds=0.2), Journal())
    for look in range(probed + silent):
        for switch in led:
            switch.probes += look < probed
        watch.look()
    assert [switch.outbidden for switch in (unprobed, *led)] == [[primary_id] * outbids] * 3
