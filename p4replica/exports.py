"""The names that `p4replica` exports."""

from p4replica.api import emulate, judge, load, plan
from p4replica.emulation.measure.measurement import Measurement
from p4replica.errors import InfeasibleError, InputError, NoPlanError, P4ReplicaError, RunError
from p4replica.judging import Judgement
from p4replica.planner.model.plan import Cost, Load, Plan
from p4replica.planner.model.plan_file import read_plan, save_plan
from p4replica.reports.drawing import draw_plan
from p4replica.topologies.model import Flow, Host, Link, Network, Scenario, Shape, State

__all__ = [
    "Cost", "Flow", "Host", "InfeasibleError", "InputError", "Judgement", "Link", "Load", "Measurement", "Network",
    "NoPlanError", "P4ReplicaError", "Plan", "RunError", "Scenario", "Shape", "State", "draw_plan", "emulate", "judge",
    "load", "plan", "read_plan", "save_plan",
]  # fmt: skip
