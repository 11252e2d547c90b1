import pytest

from p4replica.api import load
from p4replica.controller.core.config.wiring import check_hosts
from p4replica.emulation.network.layout import lay_out
from p4replica.errors import InputError


def scenario(*names, src=None, **elsewhere):
    hosts = dict.fromkeys(names, "s1") | {"user": "s2"} | elsewhere
    return load({"topology": {"links": [["s1", "s2"]], "hosts": hosts}, "flows": [{"src": src or "s1", "dst": "user"}]})


FIRST = scenario("web", "db")


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        (scenario("db", "cache", src="db"), "'db' has another place"),
        (scenario("db", "web"), "'db' has another place"),
        (scenario("web", "cache", src="cache"), "no port for a host 'cache'"),
        (scenario("web", src="db", db="s2"), "'s2' has no port for a host 'db'"),
        (scenario("db"), "'db' has another place"),
    ],
)
def test_a_reload_cannot_give_a_name_to_another_port(later, cause):
    with pytest.raises(InputError, match=cause):
        check_hosts(FIRST, later, lay_out(FIRST.network).hosts)


@pytest.mark.parametrize(
    "later", [FIRST, scenario("db", src="db"), scenario("web", "db", "idle"), scenario("www", "db")]
)
def test_names_that_keep_their_ports_are_taken(later):
    assert check_hosts(FIRST, later, lay_out(FIRST.network).hosts) is None
