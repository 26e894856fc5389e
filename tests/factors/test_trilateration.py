import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgslam.factors.trilateration import trilaterate

SIGMA = 0.05
seeds = st.integers(0, 10**6)


def survey(seed, extent, count=60, blocked=0):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, 1, (count, len(extent))) * extent
    beacon = rng.uniform(2, 6, len(extent)) * rng.choice([-1, 1], len(extent))
    distances = np.linalg.norm(places - beacon, axis=1) + rng.normal(0, SIGMA, count)
    distances[:blocked] += rng.uniform(1, 5, blocked)
    return beacon, trilaterate(places, distances, SIGMA)


@given(seeds, st.sampled_from([(4, 4, 2), (4, 2)]), st.sampled_from([0, 10]))
def test_spread_places_fix_a_beacon_within_its_covariance(seed, extent, blocked):
    beacon, fix = survey(seed, extent, blocked=blocked)
    miss = fix.position - beacon
    assert fix.ok and miss @ np.linalg.solve(fix.covariance, miss) < 5**2


@given(seeds, st.sampled_from([(4, 4, 0), (4, 4, 0.005), (4, 0)]))
def test_flat_places_leave_a_mirror_image(seed, extent):
    beacon, fix = survey(seed, extent)
    assert not fix.ok and "mirror" in fix.reason
    assert np.allclose(sorted([fix.position[-1], fix.mirror[-1]]), [-abs(beacon[-1]), abs(beacon[-1])], atol=0.3)


@given(seeds, st.sampled_from([((4, 0, 0), 60), ((0, 0, 0), 60), ((0.01, 0.01), 60), ((4, 4, 4), 3), ((4, 4), 1)]))
def test_a_line_a_standstill_or_few_ranges_fix_nothing(seed, case):
    _, fix = survey(seed, *case)
    assert not fix.ok and np.isfinite(fix.position).all()


def test_misuse():
    with pytest.raises(ValueError, match="shape"):
        trilaterate(np.zeros((4, 3)), np.ones(3), 1.0)
    with pytest.raises(ValueError, match="positive"):
        trilaterate(np.zeros((4, 3)), np.ones(4), 0.0)
