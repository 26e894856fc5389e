"""Ranges, priors and odometry: residuals against their definitions, Jacobians against finite differences."""

import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgslam.factors.landmark_prior import landmark_prior
from fgslam.factors.noise import noise_model
from fgslam.factors.point_observation import point_observation_factor
from fgslam.factors.pose_prior import pose_prior
from fgslam.factors.position_prior import position_prior
from fgslam.factors.range import Beacon, range_factor
from fgslam.factors.relative_motion import relative_motion_factor
from fgslam.factors.timed_pose import TimedPose

POINT, SCALE, BIAS, FLAT_A, FLAT_B, FLAT_POINT = range(3, 9)
ARM = np.array([0.3, -0.2, 0.5])
OFFSET = gtsam.Pose3.Expmap([0.2, -0.1, 0.3, 0.5, 0.1, -0.4])
EARLY, LATE, MOUNTED = TimedPose(0, 1, 0.3, OFFSET), TimedPose(1, 2, 0.8), TimedPose(2, offset=OFFSET)
CALIBRATED = {"scale_key": SCALE, "bias_key": BIAS}
FACTORS = {
    "known beacon": range_factor(EARLY, np.ones(3), 2.0, 0.5, antenna=ARM),
    "unknown beacon": range_factor(EARLY, Beacon(POINT), 2.0, 0.5, antenna=ARM, **CALIBRATED),
    "plain beacon": range_factor(0, Beacon(POINT), 2.0, 0.5),
    "two times": range_factor(EARLY, LATE, 2.0, 0.5, antenna=ARM, bias_key=BIAS),
    "two poses": range_factor(0, 1, 2.0, 0.5),
    "planar beacon": range_factor(FLAT_A, Beacon(FLAT_POINT), 2.0, 0.5, antenna=ARM[:2], planar=True, **CALIBRATED),
    "planar poses": range_factor(FLAT_A, FLAT_B, 2.0, 0.5, planar=True, scale_key=SCALE),
    "timed position": position_prior(EARLY, np.ones(3), [1, 2, 3], lever_arm=ARM),
    "position": position_prior(MOUNTED, np.ones(3), np.diag([1, 2, 3]) + 0.5, lever_arm=ARM),
    "timed pose": pose_prior(EARLY, OFFSET, 0.5),
    "pose": pose_prior(0, OFFSET, 0.5),
    "landmark": landmark_prior(POINT, ARM, 0.5),
    "timed odometry": relative_motion_factor(EARLY, LATE, OFFSET, 0.5),
    "odometry within a step": relative_motion_factor(EARLY, TimedPose(0, 1, 0.6), OFFSET, 0.5),
    "odometry": relative_motion_factor(0, 1, OFFSET, 0.5),
    "observation": point_observation_factor(0, POINT, ARM, 0.5),
    "planar observation": point_observation_factor(FLAT_A, FLAT_POINT, ARM[:2], 0.5),
}


def random_values(seed):
    rng, values = np.random.default_rng(seed), gtsam.Values()
    for key in range(3):
        values.insert(key, gtsam.Pose3.Expmap(rng.uniform(-1, 1, 6) * [0.6, 0.6, 0.6, 3, 3, 3]))
    for key, size in (POINT, 3), (FLAT_POINT, 2):
        values.insert(key, rng.normal(size=size))
    for key in FLAT_A, FLAT_B:
        values.insert(key, gtsam.Pose2(*rng.normal(size=3)))
    values.insert(SCALE, 1.07)
    values.insert(BIAS, 0.2)
    return values


def finite_differences(factor, values, step=1e-6):
    def error(key, delta):
        move = gtsam.VectorValues()
        move.insert(key, delta)
        return factor.whitenedError(values.retract(move))

    dims, keys = values.dims(), factor.keys()
    steps = [(key, delta) for key in keys for delta in step * np.eye(dims[key])]
    return np.column_stack([(error(key, delta) - error(key, -delta)) / (2 * step) for key, delta in steps])


@pytest.mark.parametrize("name", FACTORS)
@given(st.integers(0, 10**6))
def test_jacobians(name, seed):
    factor, values = FACTORS[name], random_values(seed)
    assert np.allclose(factor.linearize(values).jacobian()[0], finite_differences(factor, values), atol=1e-5)


def test_residuals():
    values = random_values(0)
    a, b, c = (values.atPose3(key) for key in range(3))
    early = a * gtsam.Pose3.Expmap(0.3 * gtsam.Pose3.Logmap(a.between(b))) * OFFSET
    late = b * gtsam.Pose3.Expmap(0.8 * gtsam.Pose3.Logmap(b.between(c)))
    antenna = early.transformFrom(ARM)
    expected = {
        "known beacon": np.linalg.norm(antenna - 1) - 2,
        "unknown beacon": 1.07 * np.linalg.norm(antenna - values.atPoint3(POINT)) + 0.2 - 2,
        "two times": np.linalg.norm(antenna - late.transformFrom(ARM)) + 0.2 - 2,
        "planar poses": 1.07 * values.atPose2(FLAT_A).range(values.atPose2(FLAT_B).translation()) - 2,
        "timed position": antenna - 1,
        "position": (c * OFFSET).transformFrom(ARM) - 1,
        "timed pose": gtsam.Pose3.Logmap(OFFSET.between(early)),
        "timed odometry": gtsam.Pose3.Logmap(OFFSET.between(early.between(late))),
        "observation": a.transformTo(values.atPoint3(POINT)) - ARM,
    }
    for name, residual in expected.items():
        assert np.allclose(FACTORS[name].unwhitenedError(values), residual), name


def test_blocked_ranges_barely_move_a_robust_fit():
    rng, beacon = np.random.default_rng(0), np.array([1.0, 2.0, 3.0])
    places = rng.normal(size=(40, 3)) * 5
    distances = np.linalg.norm(places - beacon, axis=1) + 4 * (np.arange(40) < 8)
    misses = []
    for robust in False, True:
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        values.insert(0, np.zeros(3))
        for place, distance in zip(places, distances, strict=True):
            graph.add(range_factor(place, Beacon(0), distance, 0.1, robust=robust))
        misses.append(np.linalg.norm(gtsam.LevenbergMarquardtOptimizer(graph, values).optimize().atPoint3(0) - beacon))
    assert misses[1] < 0.02 and misses[0] > 0.3


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: noise_model(0.0, 3),
        lambda: noise_model([1, np.nan, 1], 3),
        lambda: noise_model([1, 1], 3),
        lambda: noise_model([[1, 2], [2, 1]], 2),
        lambda: range_factor(0, 1, -1.0, 0.1),
        lambda: range_factor(ARM, ARM, 1.0, 0.1),
        lambda: position_prior(0, [1, 2], 0.1),
        lambda: pose_prior(0, np.eye(4), 0.1),
        lambda: TimedPose(0, fraction=0.5),
    ],
)
def test_misuse(misuse):
    with pytest.raises(ValueError):
        misuse()
