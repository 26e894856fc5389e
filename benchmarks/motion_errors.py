"""The two errors by which the monocular benchmarks judge a motion."""

import numpy as np
from scipy.spatial.transform import Rotation


def motion_errors(motion, truth):
    """The angles, in degrees, between the headings and between the rotations of two 4x4 motions."""
    a, b = motion[:3, 3], truth[:3, 3]
    heading = np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)
    return np.degrees([heading, Rotation.from_matrix(motion[:3, :3].T @ truth[:3, :3]).magnitude()])
