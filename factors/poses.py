"""Stacks of rigid transforms as arrays, where one GTSAM call per pose would cost more than the work."""

from __future__ import annotations

import gtsam
import numpy as np

_GENERATORS = -np.cross(np.eye(3)[:, None], np.eye(3)[None]).transpose(2, 0, 1).reshape(3, 9)


def skew(vectors: np.ndarray) -> np.ndarray:
    """(..., 3, 3) with skew(a) @ b = a x b."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape, 3)


def inverse(poses: np.ndarray) -> np.ndarray:
    """Of (..., 4, 4)."""
    return np.linalg.inv(poses)


def scaled(poses: np.ndarray, scale: float) -> np.ndarray:
    """(..., 4, 4) with every translation multiplied by `scale`."""
    result = poses.copy()
    result[..., :3, 3] *= scale
    return result


def twist(pose: np.ndarray) -> np.ndarray:
    """The logarithm (6,) of one pose."""
    return gtsam.Pose3.Logmap(gtsam.Pose3(pose))


def adjoint(poses: np.ndarray) -> np.ndarray:
    """(..., 6, 6), rotation first: T Exp(xi) = Exp(adjoint(T) xi) T."""
    result = np.zeros((*poses.shape[:-2], 6, 6))
    result[..., :3, :3] = result[..., 3:, 3:] = poses[..., :3, :3]
    result[..., 3:, :3] = skew(poses[..., :3, 3]) @ poses[..., :3, :3]
    return result
