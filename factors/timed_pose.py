"""The pose of a sensor at the time of its measurement, which may fall between two poses of the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import gtsam
import numpy as np

Linearized = tuple[np.ndarray, list[np.ndarray]]


@dataclass(frozen=True, eq=False)
class TimedPose:
    """`a * Exp(fraction * Log(a^-1 b)) * offset`, where a and b are Pose3 variables; `a * offset` without b."""

    key_a: int
    key_b: int | None = None
    fraction: float = 0.0
    offset: gtsam.Pose3 = field(default_factory=gtsam.Pose3)

    def __post_init__(self) -> None:
        if not np.isfinite(self.fraction) or (self.key_b is None and self.fraction != 0):
            raise ValueError(f"a fraction of {self.fraction} does not lie between two poses")

    @classmethod
    def of(cls, pose: TimedPose | int) -> TimedPose:
        return pose if isinstance(pose, TimedPose) else cls(int(pose))

    @property
    def keys(self) -> list[int]:
        """The variables that it depends on."""
        return [self.key_a] if self.key_b is None or self.fraction == 0 else [self.key_a, self.key_b]

    @property
    def is_variable(self) -> bool:
        """Whether it is just the variable a, so that GTSAM's own factors apply."""
        return self.fraction == 0 and self.offset.equals(gtsam.Pose3(), 1e-15)

    def evaluate(self, values: gtsam.Values) -> tuple[gtsam.Pose3, list[np.ndarray]]:
        """The pose, and its Jacobian (6, 6) for each of `keys`."""
        pose, through_offset = values.atPose3(self.key_a), self.offset.inverse().AdjointMap()
        if self.fraction == 0:
            return pose.compose(self.offset), [through_offset]
        jacobians = [np.empty((6, 6), order="F"), np.empty((6, 6), order="F")]
        pose = pose.slerp(self.fraction, values.atPose3(self.key_b), *jacobians)
        return pose.compose(self.offset), [through_offset @ jacobian for jacobian in jacobians]

    def locate(self, values: gtsam.Values, point: np.ndarray) -> Linearized:
        """A point (3,) of this frame in the world, and its Jacobian (3, 6) for each of `keys`."""
        pose, jacobians = self.evaluate(values)
        by_pose = np.empty((3, 6), order="F")
        position = pose.transformFrom(point, by_pose, np.empty((3, 3), order="F"))
        return position, [by_pose @ jacobian for jacobian in jacobians]


def custom_factor(
    noise: gtsam.noiseModel.Base, keys: Sequence[int], linearize: Callable[[gtsam.Values], Linearized]
) -> gtsam.CustomFactor:
    """A factor from a residual and one Jacobian per key. A key may repeat: two times can share a pose."""
    distinct = list(dict.fromkeys(keys))

    def error(_: gtsam.CustomFactor, values: gtsam.Values, out: list[np.ndarray] | None) -> np.ndarray:
        residual, jacobians = linearize(values)
        if out is not None:
            sums: dict[int, np.ndarray] = {}
            for key, jacobian in zip(keys, jacobians, strict=True):
                sums[key] = sums[key] + jacobian if key in sums else jacobian
            for slot, key in enumerate(distinct):
                out[slot] = sums[key]
        return residual

    return gtsam.CustomFactor(noise, distinct, error)
