"""No counter of the metrics ever falls, whatever becomes of the switches' own."""

from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from p4replica.controller import status
from p4replica.controller.core.io.environment import SwitchError
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.tables.policy_rules import decision_match
from p4replica.policy.tables import FIRST_NODE
from p4replica.web.metrics import exporter
from tests.controller.virtual_ring import VirtualRing

JUDGED = "p4replica_policy_judged_total"
UNJUDGED = "p4replica_policy_unjudged_total"
DROPPED = "p4replica_policy_packets_total", "5", "2", "drop"
DATA_FRAMES = "p4replica_link_frames_total", "data", "s2", "s1"


def blocking(port):
    return f"if dport == {port}:\n    drop()"


class Scraped:
    """A ring's status and metrics. Each switch's counters all read what `dropped` says, or it does not answer."""

    def __init__(self):
        self.ring = VirtualRing(states={}, policy=blocking(1))
        self.dropped = dict.fromkeys(self.ring.network.nodes, 0)
        self.status = status.Status(self.ring.controller, None, run_at_once)
        self._scrape = exporter(self.status)
        self._highest = {}

    def scrape(self, **dropped):
        """The counters, which must be no lower than at any scrape before."""
        self.dropped |= dropped
        deployment = self.ring.controller.deployment
        for name in deployment.channels:
            deployment.channels[name] = self._switch(name, deployment)
        counters = {}
        for family in text_string_to_metric_families(self._scrape().decode()):
            for name, labels, value, *_ in family.samples if family.type == "counter" else ():
                counters[(name, *(labels[label] for label in sorted(labels))) if labels else name] = value
        assert {key for key, value in counters.items() if value < self._highest.get(key, 0)} == set()
        self._highest |= counters
        return counters

    def _switch(self, name, deployment):
        def counts(cells):
            if self.dropped[name] is None:
                raise SwitchError(f"{name}: no answer")
            return dict.fromkeys(cells, self.dropped[name])

        def hits(_tables, cells):
            decisions = deployment.plan.scenario.policy.compile().tables.decisions
            drop = next(
                one for one in decisions if one.node == FIRST_NODE and one.spots and one.spots[-1].word == "drop"
            )
            return counts([decision_match(drop, deployment.policy_id)]), counts(cells)

        return SimpleNamespace(access=self.ring.network.access[name], counts=counts, hits=hits)


def run_at_once(work):
    tasks = Tasks()
    outcome = tasks.spawn(work())
    tasks.run(0)
    return outcome.result()


@pytest.fixture
def scraped(monkeypatch):
    monkeypatch.setattr(status, "COUNTER_SECONDS", -1)
    return Scraped()


def policy_counts(counters):
    return [counters[JUDGED], counters[DROPPED], counters[UNJUDGED]]


def test_a_switch_that_is_away_keeps_its_share_and_is_not_counted_twice_on_its_return(scraped):
    assert policy_counts(scraped.scrape(s1=50, s2=7)) == [57] * 3
    away = scraped.scrape(s1=None, s2=9)
    assert policy_counts(away) == [59] * 3
    assert DATA_FRAMES not in away
    assert scraped.status()["policy"]["judged"] == 59
    back = scraped.scrape(s1=53)
    assert (policy_counts(back), back[DATA_FRAMES]) == ([62] * 3, 53)


def test_a_switch_that_restarts_adds_to_what_it_had_counted(scraped):
    scraped.scrape(s1=50)
    scraped.scrape(s1=None)
    restarted = scraped.scrape(s1=3)
    assert (policy_counts(restarted), restarted[DATA_FRAMES]) == ([53] * 3, 53)
    assert scraped.status()["policy"]["dropped"] == 53


def test_the_metrics_go_on_under_a_new_policy_whose_own_counts_start_from_zero(scraped):
    scraped.scrape(s1=50)
    for port, dropped, total in (2, 4, 54), (3, 60, 114), (1, 0, 114):
        scraped.ring.reload(policy=blocking(port))
        counters = scraped.scrape(s1=dropped)
        assert (counters[JUDGED], counters[DROPPED]) == (total, total)
        assert scraped.status()["policy"]["dropped"] == dropped
