"""Synthetic matches between two views, and the errors of a motion estimated from them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

FOCAL = 500.0


class Views(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    truth: np.ndarray
    depths: np.ndarray
    wrong: np.ndarray

    @property
    def matches(self):
        return self.before, self.after


def pose(translation, turn=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), translation
    return matrix


def two_views(
    translation, turn=(0.01, -0.02, 0.005), *, count=400, noise=0.0, outliers=0.0, plane=None, extent=0.6, seed=0
):
    """Points 4 to 12 m away, or on the plane `plane . X = 1`. Noise is in pixels; outliers jump by some 20 pixels."""
    rng = np.random.default_rng(seed)
    truth = pose(translation, turn)
    rays = np.column_stack([rng.uniform(-extent, extent, (count, 2)), np.ones(count)])
    depths = rng.uniform(4, 12, count) if plane is None else 1 / (rays @ plane)
    seen = (rays * depths[:, None] - truth[:3, 3]) @ truth[:3, :3]
    before, after = (p[:, :2] / p[:, 2:] + rng.normal(0, noise / FOCAL, (count, 2)) for p in (rays, seen))
    wrong = np.arange(count) < outliers * count
    after[wrong] += rng.normal(0, 20 / FOCAL, (wrong.sum(), 2))
    return Views(before, after, truth, depths, wrong)


def heading_error(motion, truth):
    """Degrees."""
    a, b = motion[:3, 3], truth[:3, 3]
    assert a.any(), "the motion has no heading"
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))


def rotation_error(motion, truth):
    """Degrees."""
    return np.degrees(Rotation.from_matrix(motion[:3, :3].T @ truth[:3, :3]).magnitude())
