"""A network-wide packet counter."""

from p4replica.kinds.description import Kind

KIND = Kind(name="counter", control="CountPackets", model=lambda parameters, sync_round: lambda seconds, dst: False)
