"""A measured pose: residual = Log(measured^-1 * pose)."""

from __future__ import annotations

import gtsam
import numpy as np

from .noise import Noise, noise_model
from .timed_pose import Linearized, TimedPose, custom_factor


def pose_prior(
    pose: TimedPose | int, world_T_pose: gtsam.Pose3, noise: Noise, *, robust: bool = False
) -> gtsam.NoiseModelFactor:
    """`noise` is in the order (rx, ry, rz, tx, ty, tz), along the axes of the pose."""
    timed, model = TimedPose.of(pose), noise_model(noise, 6, robust)
    check_pose(world_T_pose)
    if timed.is_variable:
        return gtsam.PriorFactorPose3(timed.key_a, world_T_pose, model)

    def linearize(values: gtsam.Values) -> Linearized:
        estimate, jacobians = timed.evaluate(values)
        residual, by_estimate = pose_error(world_T_pose, estimate)
        return residual, [by_estimate @ jacobian for jacobian in jacobians]

    return custom_factor(model, timed.keys, linearize)


def pose_error(measured: gtsam.Pose3, estimate: gtsam.Pose3) -> tuple[np.ndarray, np.ndarray]:
    """Log(measured^-1 * estimate) (6,), and its Jacobian (6, 6) for the estimate."""
    difference = measured.between(estimate)
    return gtsam.Pose3.Logmap(difference), gtsam.Pose3.LogmapDerivative(difference)


def check_pose(measured: gtsam.Pose3) -> None:
    if not isinstance(measured, gtsam.Pose3) or not np.isfinite(measured.matrix()).all():
        raise ValueError("a measured pose must be a finite gtsam.Pose3")
