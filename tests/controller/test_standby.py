from types import SimpleNamespace

import pytest

from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.liveness.standby import FIRST_SILENT_LOOKS, SILENT_LOOKS, PrimaryWatch, election_id_at


class Led:
    """A switch under another primary."""

    def __init__(self, primary_id):
        self.primary, self.primary_id, self.access, self.probes = False, primary_id, SimpleNamespace(ports=(2,)), 0

    async def counts(self, cells):
        return dict.fromkeys(cells, self.probes)


@pytest.mark.parametrize(
    ("other_id", "probed", "silent", "outbids"),
    [
        (None, 3, SILENT_LOOKS, True),
        (None, 3, SILENT_LOOKS - 1, False),
        (None, 0, FIRST_SILENT_LOOKS - 1, False),
        (None, 0, FIRST_SILENT_LOOKS, True),
        ((100, 0), 3, 10 * SILENT_LOOKS, False),
    ],
    ids=["hung", "paused", "still starting", "hung from the start", "p4runtime-shell"],
)
def test_only_a_controller_that_has_stopped_probing_is_outbid(other_id, probed, silent, outbids):
    primary_id = election_id_at(10**18)
    unprobed, *led = Led(other_id or primary_id), Led(primary_id), Led(primary_id)
    fleet, bids = SimpleNamespace(connected=dict(enumerate([unprobed, *led])), probe_seconds=0.2, silent_seconds=3), []
    environment = SimpleNamespace(tasks=Tasks(), outbid=bids.append)
    watch = PrimaryWatch(fleet, environment, EventLog(float))
    for look in range(probed + silent):
        for switch in led:
            switch.probes += look < probed
        environment.tasks.spawn(watch.look())
        environment.tasks.run(look)
    assert bids == [primary_id] * outbids
