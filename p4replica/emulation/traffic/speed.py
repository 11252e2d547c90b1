"""What `--speed` does to a scenario: all that goes by time runs as much faster as the capture does. Pure.

Windows and staleness targets shrink, and rate limits and sync grow. So the verdicts that are due are the same at any
speed. Only the links, and the switches themselves, stay as fast as they are.
"""

from dataclasses import replace

from p4replica.errors import InputError
from p4replica.kinds import kinds
from p4replica.kinds.description import Parameters
from p4replica.topologies.model import Scenario, State


def sped_up(scenario: Scenario, speed: float, unit_rate: float) -> Scenario:
    """Return the scenario to run at `speed` times the `unit_rate`, which is the one at the capture's own pace."""
    if speed == 1:
        return scenario
    states = tuple(_sped_up_state(state, speed) for state in scenario.states)
    return replace(scenario, states=states, unit_rate=unit_rate * speed)


def _sped_up_state(state: State, speed: float) -> State:
    kind = kinds()[state.kind]
    parameters = kind.sped_up(state.parameters, speed) if kind.sped_up else state.parameters
    if kind.windowed:
        parameters = {**parameters, "window": float(parameters["window"]) / speed}
    _check_ranges(state, parameters, speed)
    return replace(state, parameters=parameters, staleness=state.staleness and state.staleness / speed)


def _check_ranges(state: State, parameters: Parameters, speed: float) -> None:
    for parameter in kinds()[state.kind].parameters:
        value = parameters[parameter.name]
        if value != state.parameters[parameter.name] and not parameter.least <= float(value) <= parameter.most:
            raise InputError(
                f"--speed {speed:g} would make the {parameter.name} of {state.name!r} {float(value):g}, "
                f"and it must be from {parameter.least:g} to {parameter.most:g}"
            )
