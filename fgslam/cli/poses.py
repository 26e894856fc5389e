"""A pose as JSON, the same in `stream` and `query`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fgslam.uncertainty.pose import UncertainPose


def pose_fields(pose: UncertainPose | None) -> dict[str, Any]:
    """The quaternion is (x, y, z, w). With no pose, every field is None."""
    if pose is None:
        return dict.fromkeys(("position", "quaternion", "covariance"))
    return {
        "position": pose.mean.translation().tolist(),
        "quaternion": pose.mean.rotation().toQuaternion().coeffs().tolist(),
        "covariance": pose.covariance.tolist(),
    }
