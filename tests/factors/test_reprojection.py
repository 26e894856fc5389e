import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgslam.factors.reprojection import depth_factor, mono_factor, stereo_factor

CAMERA = gtsam.Cal3_S2(500, 480, 0.7, 320, 240)
FACTORS = {
    "mono": mono_factor(0, 1, [300, 200], CAMERA, 1.0),
    "stereo": stereo_factor(0, 1, [300, 200, 280], CAMERA, 0.2, 1.0),
    "depth": depth_factor(0, 1, [300, 200, 4.0], CAMERA, 1.0),
}


def values_at(seed, in_camera=(0.3, -0.5, 4.0)):
    pose, values = gtsam.Pose3.Expmap(np.random.default_rng(seed).normal(size=6)), gtsam.Values()
    values.insert(0, pose)
    values.insert(1, pose.transformFrom(np.array(in_camera)))
    return values


def test_residuals_are_predicted_less_measured():
    u, v = 320 + (500 * 0.3 - 0.7 * 0.5) / 4, 240 - 480 * 0.5 / 4
    expected = {"mono": [], "stereo": [u - 500 * 0.2 / 4 - 280], "depth": [0.0]}
    for name, factor in FACTORS.items():
        assert factor.unwhitenedError(values_at(0)) == pytest.approx([u - 300, v - 200, *expected[name]], abs=1e-9)


@pytest.mark.parametrize("name", FACTORS)
@given(seed=st.integers(0, 1000))
def test_jacobians_match_finite_differences(name, seed):
    factor, values = FACTORS[name], values_at(seed)

    def residual(step):
        delta = gtsam.VectorValues()
        delta.insert(0, step[:6])
        delta.insert(1, step[6:])
        return factor.unwhitenedError(values.retract(delta))

    numerical = np.column_stack([(residual(step) - residual(-step)) / 2e-6 for step in 1e-6 * np.eye(9)])
    assert factor.linearize(values).jacobian()[0] == pytest.approx(numerical, abs=1e-5)


def test_a_point_behind_the_camera_costs_but_does_not_pull():
    behind = values_at(0, (0.3, -0.5, -4.0))
    assert FACTORS["stereo"].error(behind) > FACTORS["stereo"].error(values_at(0))
    assert not FACTORS["stereo"].linearize(behind).jacobian()[0].any()
