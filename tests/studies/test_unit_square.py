import itertools
import math
import statistics

import numpy as np
import pytest

from p4replica.studies.unit_square import MEAN_DISTANCE, PowerLaw, best_replicas, data_distance, sync_distance


def centres(side):
    return [((x + 0.5) / side, (y + 0.5) / side) for x in range(side) for y in range(side)]


@pytest.mark.parametrize("side", [2, 3, 7])
def test_distances_agree_with_trying_every_replica(side):
    sources, destinations = np.random.default_rng(5).random((2, 200, 2))
    walks = []
    for ends in zip(sources, destinations, strict=True):
        _, replica = min((math.dist(end, centre), centre) for end in ends for centre in centres(side))
        walks.append(sum(math.dist(end, replica) for end in ends))
    assert data_distance(side, sources, destinations) == pytest.approx(statistics.mean(walks))
    pairs = itertools.permutations(centres(side), 2)
    assert sync_distance(side) == pytest.approx(statistics.mean(math.dist(*pair) for pair in pairs))


def test_sync_distance_tends_to_the_mean_distance():
    assert sync_distance(300) == pytest.approx(MEAN_DISTANCE, abs=1e-4)


def test_best_count_balances_data_and_sync():
    sides = range(1, 33)
    data = [0.5 + 0.3 / side for side in sides]
    # Where the derivative of N · 0.3 / √C + rate · d_sync · C² vanishes.
    balance = (0.3 * 10_000 / (4 * 0.01 * MEAN_DISTANCE)) ** 0.4
    assert best_replicas(sides, data, 10_000, 0.01) == pytest.approx(balance, abs=1)
    assert best_replicas(sides, data, 16, 100) == 1
    assert best_replicas(sides, data, 16, 0) == 16


def test_fit_recovers_a_law_and_its_intervals_hold_95_times_in_100():
    noise, grid = np.random.default_rng(1), list(itertools.product((16, 64, 256, 1024), (0.01, 0.1, 1)))
    laws = [
        PowerLaw.fit([(n, rate, 2 * n**0.3 / rate**0.6 * noise.lognormal(0, 0.01)) for n, rate in grid])
        for _ in range(500)
    ]
    for parameter, true in {"factor": 2, "size_exponent": 0.3, "rate_exponent": 0.6}.items():
        estimates = [getattr(law, parameter) for law in laws]
        assert 0.92 < statistics.mean(abs(mean.value - true) < mean.ci95 for mean in estimates) < 0.98
    assert laws[0].replicas(100, 0.5) == pytest.approx(2 * 100**0.3 / 0.5**0.6, rel=0.01)
