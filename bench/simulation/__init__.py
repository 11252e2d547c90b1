"""The controller's core and the compiled P4 program in one process, on a virtual clock, under seeded faults."""

from bench.simulation.campaign import main

__all__ = ["main"]
