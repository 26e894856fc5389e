"""One observation of one landmark, for graphs that hold their landmarks as variables.

residual = predicted - measured, where the camera is an ideal pinhole and the variables are world_T_camera (Pose3) and
the landmark in the world (Point3).
"""

from __future__ import annotations

from collections.abc import Callable

import gtsam
import numpy as np

from .noise import Noise, finite_vector, noise_model
from .poses import skew
from .timed_pose import Linearized, custom_factor

NEAREST = 1e-6  # metres; a point that is closer, or behind the camera, costs a constant and pulls on nothing
BEHIND_RESIDUAL = 1e3

ThirdRow = Callable[[np.ndarray], tuple[float, np.ndarray]]


def mono_factor(
    pose_key: int, point_key: int, measured: np.ndarray, camera: gtsam.Cal3_S2, noise: Noise, robust: bool = False
) -> gtsam.CustomFactor:
    """`measured` is (u, v) in pixels."""
    return _factor(pose_key, point_key, measured, camera, noise_model(noise, 2, robust), None)


def stereo_factor(
    pose_key: int,
    point_key: int,
    measured: np.ndarray,
    camera: gtsam.Cal3_S2,
    baseline: float,
    noise: Noise,
    robust: bool = False,
) -> gtsam.CustomFactor:
    """`measured` is (u, v, u in the right image) of a rectified pair."""

    def right_u(point: np.ndarray) -> tuple[float, np.ndarray]:
        pixel, by_point = _project(camera, point - (baseline, 0.0, 0.0))
        return pixel[0], by_point[0]

    return _factor(pose_key, point_key, measured, camera, noise_model(noise, 3, robust), right_u)


def depth_factor(
    pose_key: int, point_key: int, measured: np.ndarray, camera: gtsam.Cal3_S2, noise: Noise, robust: bool = False
) -> gtsam.CustomFactor:
    """`measured` is (u, v, depth along z in metres)."""
    model = noise_model(noise, 3, robust)
    return _factor(pose_key, point_key, measured, camera, model, lambda point: (point[2], np.array([0.0, 0.0, 1.0])))


def _factor(
    pose_key: int,
    point_key: int,
    measured: np.ndarray,
    camera: gtsam.Cal3_S2,
    model: gtsam.noiseModel.Base,
    third: ThirdRow | None,
) -> gtsam.CustomFactor:
    size = 2 if third is None else 3
    measured = finite_vector(measured, size, "the measurement")

    def linearize(values: gtsam.Values) -> Linearized:
        pose = values.atPose3(pose_key)
        point = pose.transformTo(values.atPoint3(point_key))
        if point[2] < NEAREST:
            return np.full(size, BEHIND_RESIDUAL), [np.zeros((size, 6)), np.zeros((size, 3))]
        predicted, by_point = _project(camera, point)
        if third is not None:
            value, row = third(point)
            predicted, by_point = np.append(predicted, value), np.vstack([by_point, row])
        return predicted - measured, [
            np.hstack([by_point @ skew(point), -by_point]),
            by_point @ pose.rotation().transpose(),
        ]

    return custom_factor(model, [pose_key, point_key], linearize)


def _project(camera: gtsam.Cal3_S2, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixel of a camera-frame point, and its Jacobian (2, 3)."""
    matrix = camera.K()[:2]
    pixel = matrix @ point / point[2]
    return pixel, (matrix - np.outer(pixel, (0.0, 0.0, 1.0))) / point[2]
