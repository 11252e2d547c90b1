"""What a switch is started with. It imports no gRPC, so whoever starts one need not."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SwitchSpec:
    """One switch process. It starts without a pipeline."""

    address: str
    """Where its P4Runtime server listens, such as unix:/run/s1.sock."""
    device_id: int
    interfaces: Mapping[int, str]
    """By port."""
    cpu_port: int
    log: Path
