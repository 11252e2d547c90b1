"""The public functions spell out the keywords of LoadOptions. These tests keep them in step with it."""

import inspect

import pytest

import p4replica
from p4replica import api
from p4replica.topologies.load import load_scenario
from p4replica.topologies.load_options import LoadOptions

OPTIONS = list(inspect.signature(LoadOptions).parameters.values())


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return [parameter for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def test_load_takes_the_options_with_their_types_and_defaults():
    assert keywords(p4replica.load) == OPTIONS


def test_plan_takes_the_options_and_then_those_of_the_solver():
    taken = keywords(p4replica.plan)
    assert taken[: len(OPTIONS)] == OPTIONS
    assert [parameter.name for parameter in taken[len(OPTIONS) :]] == ["solver", "objective", "time_limit", "place"]


@pytest.mark.parametrize("function", [p4replica.load, p4replica.plan, p4replica.emulate])
def test_every_option_reaches_the_reader(function, monkeypatch):
    class Reached(Exception):
        pass

    def read_scenario(source, options, **_):
        raise Reached(source, options)

    monkeypatch.setattr(api, "read_scenario", read_scenario)
    given = {option.name: object() for option in OPTIONS}
    with pytest.raises(Reached) as reached:
        function("ring4", **given)
    assert reached.value.args == ("ring4", LoadOptions(**given))


@pytest.mark.parametrize("function", [p4replica.load, p4replica.plan, p4replica.emulate, load_scenario])
def test_an_unknown_keyword_is_a_type_error(function):
    with pytest.raises(TypeError, match="max_replica"):
        function("ring4", max_replica=2)
