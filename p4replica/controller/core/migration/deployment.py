"""The two ends of a plan change: what the switches are to run, and what they run once it is done."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from p4replica.controller.core.config.wiring import HostPort, LinkPorts
from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.environment import Channel
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.window_clocks import WindowAlignment
from p4replica.controller.core.tables.replica_rules import ReplicaConfig
from p4replica.controller.core.tables.rules import Slots
from p4replica.planner.model.plan import Placement, Plan

ReplicaConfigs = Mapping[str, Mapping[str, ReplicaConfig]]
"""The config of each replica, by state and switch."""


@dataclass(frozen=True)
class Goal:
    """A plan for each connected part of the network, and the network that they are to run on."""

    plans: Sequence[Plan]
    switches: Mapping[str, Switch]
    """The switches that are within reach, by name."""
    all_switches: bool
    """Whether no switch is out of reach."""
    ports: LinkPorts
    hosts: Sequence[HostPort]
    unit_rate: float
    fingerprint: int
    """A checksum of the scenario and the placement, which is left in the switches for the next controller."""
    kept: Collection[int]
    """The identities of states that the plans lack, and whose counts must stay all the same."""
    windows: WindowAlignment
    bulk: BulkWork
    last_replicas: Placement
    """The replicas of the last plan that this controller has published, even if a later change has failed."""

    def follows_failure(self, before: "Deployment | None") -> bool:
        """Whether a link or a switch has gone since the last change, so that packets are being lost."""
        return before is not None and not before.ports.keys() <= self.ports.keys()


@dataclass(frozen=True)
class Deployment:
    """The plan that the switches run, with all that is needed to read its replicas and counters."""

    version: int
    """The number that switches stamp on packets."""
    plan: Plan
    slots: Slots
    channels: Mapping[str, Channel]
    ports: LinkPorts
    configs: ReplicaConfigs = field(default_factory=dict)
    parts: Sequence[Collection[str]] = ()
    """The switches of each connected part of the network."""
    too_long: Sequence[str] = ()
    """The routes that are left out, because the route header cannot hold them."""
    policy_id: int = 0
    """The id that the policy's table entries have, or 0 if there is no policy."""
