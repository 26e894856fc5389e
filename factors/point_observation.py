"""A landmark measured in the frame of a pose, as by a laser: residual = world_T_pose^-1 * point - measured."""

from __future__ import annotations

import gtsam
import numpy as np

from .noise import Noise, finite_vector, noise_model
from .timed_pose import Linearized, custom_factor


def point_observation_factor(pose_key: int, point_key: int, measured: np.ndarray, noise: Noise) -> gtsam.CustomFactor:
    """`measured` is (2,) for a Pose2 and a Point2, and (3,) for a Pose3 and a Point3."""
    size = 2 if len(measured) == 2 else 3
    measured = finite_vector(measured, size, "a point")

    def linearize(values: gtsam.Values) -> Linearized:
        pose = values.atPose2(pose_key) if size == 2 else values.atPose3(pose_key)
        point = values.atPoint2(point_key) if size == 2 else values.atPoint3(point_key)
        jacobians = [np.empty((size, pose.dim()), order="F"), np.empty((size, size), order="F")]
        return pose.transformTo(point, *jacobians) - measured, jacobians

    return custom_factor(noise_model(noise, size), [pose_key, point_key], linearize)
