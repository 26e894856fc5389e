"""A measured distance: residual = scale * |p - q| + bias - distance, with p and q antennas or beacons."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import gtsam
import numpy as np

from .noise import Noise, finite_vector, noise_model
from .timed_pose import Linearized, TimedPose, custom_factor


class Beacon(NamedTuple):
    """A point variable. A beacon of known position is given as that position instead."""

    key: int


End = TimedPose | int | Beacon | np.ndarray


def range_factor(
    first: End,
    second: End,
    distance: float,
    sigma: Noise,
    *,
    antenna: np.ndarray | None = None,
    scale_key: int | None = None,
    bias_key: int | None = None,
    robust: bool = False,
    planar: bool = False,
) -> gtsam.NoiseModelFactor:
    """Each end is a pose (a key or a TimedPose), an unknown `Beacon`, or a known position in the world.

    `antenna` is where the radio sits in the frame of each pose. `scale_key` and `bias_key` name float variables
    (1 and 0 for a perfect radio); give them priors. `robust` lets a blocked line of sight count for little.
    With `planar`, keys hold Pose2 and Point2.
    """
    if not 0 <= distance < math.inf:
        raise ValueError(f"a range must be finite and not negative, not {distance}")
    noise = noise_model(sigma, 1, robust)
    if antenna is None and scale_key is None and bias_key is None and isinstance(first, int):
        if isinstance(second, Beacon):
            return (gtsam.RangeFactor2D if planar else gtsam.RangeFactor3D)(first, second.key, distance, noise)
        if isinstance(second, int) and second != first:
            return (gtsam.RangeFactorPose2 if planar else gtsam.RangeFactorPose3)(first, second, distance, noise)
    size = 2 if planar else 3
    arm = np.zeros(size) if antenna is None else finite_vector(antenna, size, "an antenna offset")
    (first_keys, locate_first), (second_keys, locate_second) = _locator(first, arm), _locator(second, arm)

    def linearize(values: gtsam.Values) -> Linearized:
        (p, by_first), (q, by_second) = locate_first(values), locate_second(values)
        scale = 1.0 if scale_key is None else values.atDouble(scale_key)
        bias = 0.0 if bias_key is None else values.atDouble(bias_key)
        length = math.dist(p, q)
        direction = scale * ((p - q)[None] / length if length else np.eye(1, size))  # at zero, any direction leads out
        jacobians = [direction @ j for j in by_first] + [-direction @ j for j in by_second]
        jacobians += [np.array([[slope]]) for key, slope in ((scale_key, length), (bias_key, 1.0)) if key is not None]
        return np.array([scale * length + bias - distance]), jacobians

    keys = first_keys + second_keys + [key for key in (scale_key, bias_key) if key is not None]
    if not keys:
        raise ValueError("a range between two known positions measures no variable")
    return custom_factor(noise, keys, linearize)


def _locator(end: End, arm: np.ndarray) -> tuple[list[int], Callable[[gtsam.Values], Linearized]]:
    """The variables that an end depends on, and the function that gives its position."""
    size = len(arm)
    if isinstance(end, Beacon):
        at, identity = gtsam.Values.atPoint2 if size == 2 else gtsam.Values.atPoint3, np.eye(size)
        return [end.key], lambda values: (at(values, end.key), [identity])
    if not isinstance(end, TimedPose | int | np.integer):
        known = finite_vector(end, size, "a beacon's position")
        return [], lambda _: (known, [])
    if size == 3:
        pose = TimedPose.of(end)
        return pose.keys, lambda values: pose.locate(values, arm)
    if isinstance(end, TimedPose):
        raise ValueError("a planar range takes the key of a Pose2, not a TimedPose")
    key, in_body = int(end), np.array([[1.0, 0.0, -arm[1]], [0.0, 1.0, arm[0]]])

    def locate(values: gtsam.Values) -> Linearized:
        pose = values.atPose2(key)
        return pose.transformFrom(arm), [pose.rotation().matrix() @ in_body]

    return [key], locate
