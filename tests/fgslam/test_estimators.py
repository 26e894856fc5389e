import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgslam.errors import InputError
from fgslam.estimators import METHODS, bundle_adjust, interpolate, mean_pose, motion_only, structure_only

MATRIX = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-2, 2, (30, 3)) + np.array([0, 0, 8])
POSES = np.array([gtsam.Pose3.Expmap([*RNG.normal(0, 0.05, 3), x, 0, 0]).matrix() for x in range(4)])
PAIRS = np.array([(pose, point) for pose in range(4) for point in range(30)])
RAYS = np.array([MATRIX @ gtsam.Pose3(POSES[pose]).transformTo(POINTS[point]) for pose, point in PAIRS])
PIXELS = RAYS[:, :2] / RAYS[:, 2:]
NUDGE = gtsam.Pose3.Expmap([0.02, -0.03, 0.02, 0.1, -0.1, 0.2]).matrix()
ROUGH_POINTS = POINTS + RNG.normal(0, 0.2, POINTS.shape)
tangents = st.lists(st.floats(-1.8, 1.8), min_size=6, max_size=6)


@pytest.mark.parametrize("method", METHODS)
def test_motion_only(method):
    fit = motion_only(POSES[0] @ NUDGE, POINTS, PIXELS[:30], MATRIX, method=method)
    assert fit.converged and np.allclose(fit.poses[0], POSES[0], atol=1e-6) and np.allclose(fit.points, POINTS)


@pytest.mark.parametrize("method", METHODS)
def test_structure_only(method):
    fit = structure_only(POSES, ROUGH_POINTS, PAIRS, PIXELS, MATRIX, method=method)
    assert fit.converged and np.allclose(fit.points, POINTS, atol=1e-6) and np.allclose(fit.poses, POSES)


@pytest.mark.parametrize("method", METHODS)
def test_bundle_adjustment_keeps_the_gauge(method):
    rough = np.array([POSES[0], POSES[1] @ NUDGE, POSES[2] @ NUDGE, POSES[3]])
    fit = bundle_adjust(rough, ROUGH_POINTS, PAIRS, PIXELS, MATRIX, method=method)
    assert fit.converged and np.allclose(fit.poses, POSES, atol=1e-5) and np.allclose(fit.points, POINTS, atol=1e-5)


def test_a_robust_fit_ignores_wrong_matches():
    pixels = PIXELS[:30] + 40 * (np.arange(30) < 4)[:, None]
    plain, robust = (motion_only(POSES[0] @ NUDGE, POINTS, pixels, MATRIX, robust=on).poses[0] for on in (False, True))
    assert abs(robust - POSES[0]).max() < 0.01 < abs(plain - POSES[0]).max()


@given(tangents)
def test_the_mean_of_symmetric_samples_is_their_centre(xi):
    centre, offsets = gtsam.Pose3.Expmap(xi), np.random.default_rng(0).normal(0, 0.3, (5, 6))
    assert np.allclose(
        mean_pose([centre.expmap(o).matrix() for o in (*offsets, *-offsets)]), centre.matrix(), atol=1e-7
    )


@given(tangents)
def test_two_half_steps_make_the_whole(xi):
    step = gtsam.Pose3.Expmap(xi).matrix()
    half = np.linalg.inv(NUDGE) @ interpolate(NUDGE, NUDGE @ step, 0.5)
    assert np.allclose(half @ half, step, atol=1e-7)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: motion_only(POSES[0], POINTS[:2], PIXELS[:2], MATRIX), "at least 3"),
        (lambda: motion_only(POSES[0], POINTS, PIXELS, MATRIX), "pixels must"),
        (lambda: motion_only(POSES[0], -POINTS, PIXELS[:30], MATRIX), "behind"),
        (lambda: motion_only(POSES[0], POINTS, PIXELS[:30], MATRIX, method="newton"), "one of"),
        (lambda: structure_only(POSES, POINTS, PAIRS[:30], PIXELS[:30], MATRIX), "two views"),
        (lambda: bundle_adjust(POSES, POINTS, PAIRS + 1, PIXELS, MATRIX), "index"),
        (lambda: mean_pose(2 * POSES), "rigid"),
    ],
)
def test_misuse(misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse()
