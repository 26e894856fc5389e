import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgslam.factors.heading import heading_factor

STEP = gtsam.Pose3(gtsam.Rot3.RzRyRx(0.1, -0.2, 0.3), np.array([0.6, 0.0, 0.8]))
START = gtsam.Pose3.Expmap(np.array([0.4, -0.3, 1.0, 5.0, -2.0, 3.0]))


def values_of(first, second):
    values = gtsam.Values()
    values.insert(0, first)
    values.insert(1, second)
    return values


def scaled(scale):
    return values_of(START, START * gtsam.Pose3(STEP.rotation(), scale * STEP.translation()))


@given(st.integers(0, 2**32 - 1))
def test_jacobian_is_the_numerical_one(seed):
    first, second, measured = map(gtsam.Pose3.Expmap, np.random.default_rng(seed).normal(0, 0.5, (3, 6)))
    factor = heading_factor(0, 1, measured, 0.1, 0.3)

    def error(step):
        return factor.whitenedError(values_of(first.expmap(step[:6]), second.expmap(step[6:])))

    numerical = np.column_stack([(error(step) - error(-step)) / 2e-6 for step in 1e-6 * np.eye(12)])
    assert factor.linearize(values_of(first, second)).jacobian()[0] == pytest.approx(numerical, abs=1e-5)


@pytest.mark.parametrize("scale", [0.01, 1, 1000])
def test_scale_is_free(scale):
    factor = heading_factor(0, 1, STEP, 0.01, 0.01)
    along = np.concatenate([np.zeros(9), STEP.rotation().unrotate(STEP.translation())])
    assert factor.error(scaled(scale)) < 1e-10
    assert factor.linearize(scaled(scale)).jacobian()[0] @ along == pytest.approx(0, abs=1e-3)


def test_backward_is_the_worst_heading():
    assert heading_factor(0, 1, STEP, 0.1, 0.1).error(scaled(-1)) == pytest.approx(0.5 * (2 / 0.1) ** 2)


@pytest.mark.parametrize("length", [0, 1e-9, 5e-5])
def test_coincident_positions_keep_a_correct_and_moderate_jacobian(length):
    factor, values = heading_factor(0, 1, STEP, 0.01, 0.01), scaled(length)

    def error(step):
        return factor.whitenedError(values_of(START, values.atPose3(1).expmap(step)))

    jacobian = factor.linearize(values).jacobian()[0][:, 6:]
    numerical = np.column_stack([(error(step) - error(-step)) / 2e-6 for step in 1e-6 * np.eye(6)])
    assert jacobian == pytest.approx(numerical, abs=0.1)
    assert np.linalg.cond(jacobian.T @ jacobian + np.eye(6)) < 1e9


def test_a_measurement_without_translation_constrains_only_the_rotation():
    factor = heading_factor(0, 1, gtsam.Pose3(STEP.rotation(), np.zeros(3)), 0.1, 0.1)
    assert factor.error(scaled(3)) == pytest.approx(0)
    assert np.linalg.matrix_rank(factor.linearize(scaled(3)).jacobian()[0]) == 3


def test_it_turns_a_pose_onto_the_measured_heading():
    graph = gtsam.NonlinearFactorGraph()
    graph.addPriorPose3(0, START, gtsam.noiseModel.Isotropic.Sigma(6, 1e-3))
    graph.add(heading_factor(0, 1, STEP, 0.01, 0.01))
    graph.add(gtsam.RangeFactorPose3(0, 1, 2.0, gtsam.noiseModel.Isotropic.Sigma(1, 0.01)))
    guess = values_of(START, START * gtsam.Pose3(gtsam.Rot3(), np.array([0.0, 1.0, 0.0])))
    assert gtsam.LevenbergMarquardtOptimizer(graph, guess).optimize().equals(scaled(2), 1e-5)


@pytest.mark.parametrize("sigma", [0, -1, np.inf, np.nan])
def test_bad_sigmas_are_refused(sigma):
    with pytest.raises(ValueError, match="sigmas"):
        heading_factor(0, 1, STEP, 0.1, sigma)
