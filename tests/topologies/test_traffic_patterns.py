from collections import Counter

import pytest

from p4replica.topologies.builtin import builtin_network
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import State
from p4replica.topologies.traffic import generate_flows


def pairs(name, pattern, seed=1):
    flows = generate_flows(builtin_network(name, 1), pattern, [State("b"), State("a")], seed)
    assert {(flow.demand, flow.states) for flow in flows} == {(1, ("b", "a"))}
    return tuple((int(flow.src[1:]), int(flow.dst[1:])) for flow in flows)


def test_uniform_draws_each_permutation_without_fixed_points_equally_often():
    seen = Counter(pairs("line4", "uniform", seed) for seed in range(1800))
    assert len(seen) == 9
    for drawn, times in seen.items():
        assert sorted(dst for _, dst in drawn) == [src for src, _ in drawn] == [1, 2, 3, 4]
        assert all(src != dst for src, dst in drawn)
        assert 150 < times < 250


@pytest.mark.parametrize("seed", range(5))
def test_clustered_stays_inside_each_half(seed):
    drawn = pairs("manhattan3", "clustered", seed)
    assert sorted(dst for _, dst in drawn) == list(range(1, 10))
    assert all(src != dst and (src <= 4) == (dst <= 4) for src, dst in drawn)


def test_all_pairs():
    assert pairs("line3", "all-pairs") == ((1, 2), (1, 3), (2, 1), (2, 3), (3, 1), (3, 2))


def test_the_seed_decides_the_traffic():
    assert pairs("manhattan4", "uniform", 7) == pairs("manhattan4", "uniform", 7) != pairs("manhattan4", "uniform", 8)


def test_one_host_has_no_traffic(caplog):
    assert load_scenario("manhattan1").flows == ()
    assert "no traffic" in caplog.text


def test_refused(refusal):
    assert "two switches with hosts in each half" in refusal("line3", traffic="clustered")
    assert "did you mean 'all-pairs'" in refusal("line3", traffic="allpairs")
    assert "99,990,000 flows are over the limit" in refusal("manhattan100", traffic="all-pairs")
