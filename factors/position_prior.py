"""A measured position, as from GNSS: residual = world_T_pose * lever_arm - position."""

from __future__ import annotations

import gtsam
import numpy as np

from .noise import Noise, finite_vector, noise_model
from .timed_pose import Linearized, TimedPose, custom_factor


def position_prior(
    pose: TimedPose | int,
    position: np.ndarray,
    noise: Noise,
    *,
    lever_arm: np.ndarray | None = None,
    robust: bool = False,
) -> gtsam.NoiseModelFactor:
    """`position` (3,) and its `noise` are in the world frame; `lever_arm` is the antenna in the frame of the pose."""
    timed, model = TimedPose.of(pose), noise_model(noise, 3, robust)
    measured = finite_vector(position, 3, "a position")
    arm = np.zeros(3) if lever_arm is None else finite_vector(lever_arm, 3, "a lever arm")
    if len(timed.keys) == 1:
        return gtsam.GPSFactorArm(timed.key_a, measured, timed.offset.transformFrom(arm), model)

    def linearize(values: gtsam.Values) -> Linearized:
        antenna, jacobians = timed.locate(values, arm)
        return antenna - measured, jacobians

    return custom_factor(model, timed.keys, linearize)
