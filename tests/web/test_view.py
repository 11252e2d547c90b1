from p4replica.api import load
from p4replica.web.view import View


def test_measured_load_comes_from_the_counts_alone(controller):
    view = View(controller.status, lambda: controller.network)
    assert view()["measured"] is None
    second = view()
    assert second["measured"] == {"data": 5, "sync": 1.75, "total": 6.75, "max_link": 3.5}
    assert second["plan"]["load"] == {"data": 3, "sync": 1, "total": 4, "max_link": 1.5}


def test_a_scenario_that_changes_after_the_status_was_read(controller):
    networks = iter([controller.network, load("line2").network])
    view = View(controller.status, networks.__next__)
    assert len(view()["switches"]) == 4
    second = view()
    assert [switch["name"] for switch in second["switches"]] == ["s1", "s2"]
    assert [(link["src"], link["dst"]) for link in second["links"]] == [("s1", "s2"), ("s2", "s1")]
