"""A surveyed landmark or beacon: residual = point - position."""

from __future__ import annotations

import gtsam
import numpy as np

from .noise import Noise, finite_vector, noise_model


def landmark_prior(key: int, position: np.ndarray, noise: Noise, *, robust: bool = False) -> gtsam.NoiseModelFactor:
    """`position` (3,) and its `noise` are in the world frame."""
    return gtsam.PriorFactorPoint3(key, finite_vector(position, 3, "a position"), noise_model(noise, 3, robust))
