"""External odometry: residual = Log(measured^-1 * before^-1 * after)."""

from __future__ import annotations

import gtsam

from .noise import Noise, noise_model
from .pose_prior import check_pose, pose_error
from .timed_pose import Linearized, TimedPose, custom_factor


def relative_motion_factor(
    before: TimedPose | int, after: TimedPose | int, before_T_after: gtsam.Pose3, noise: Noise, *, robust: bool = False
) -> gtsam.NoiseModelFactor:
    """`noise` is in the order (rx, ry, rz, tx, ty, tz), along the axes of `after`.

    For an odometer that is not at the camera, give both poses the offset `camera_T_odometer`.
    """
    start, end, model = TimedPose.of(before), TimedPose.of(after), noise_model(noise, 6, robust)
    check_pose(before_T_after)
    if start.is_variable and end.is_variable and start.key_a != end.key_a:
        return gtsam.BetweenFactorPose3(start.key_a, end.key_a, before_T_after, model)

    def linearize(values: gtsam.Values) -> Linearized:
        (first, by_start), (second, by_end) = start.evaluate(values), end.evaluate(values)
        motion = first.between(second)
        residual, by_second = pose_error(before_T_after, motion)
        by_first = -by_second @ motion.inverse().AdjointMap()
        return residual, [by_first @ j for j in by_start] + [by_second @ j for j in by_end]

    return custom_factor(model, start.keys + end.keys, linearize)
