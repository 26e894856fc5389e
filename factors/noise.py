"""Noise models from what people state: one sigma, a sigma per axis, or a covariance."""

from __future__ import annotations

from typing import TypeAlias

import gtsam
import numpy as np

Noise: TypeAlias = float | np.ndarray | gtsam.noiseModel.Base

# In sigmas. On Gaussian errors, Cauchy's loss of this width is 95 % as efficient as least squares.
CAUCHY_WIDTH = 2.385


def noise_model(noise: Noise, dimensions: int, robust: bool = False) -> gtsam.noiseModel.Base:
    """`noise` is a sigma, sigmas (D,), a covariance (D, D) or a GTSAM model. `robust` adds Cauchy's loss."""
    model = noise if isinstance(noise, gtsam.noiseModel.Base) else _gaussian(np.asarray(noise, float), dimensions)
    if robust:
        return gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(CAUCHY_WIDTH), model)
    return model


def finite_vector(values: np.ndarray, size: int, name: str) -> np.ndarray:
    """A copy as floats, refused unless it is `size` finite numbers."""
    vector = np.array(values, float)
    if vector.shape != (size,) or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be {size} finite numbers, not {vector.tolist()}")
    return vector


def _gaussian(noise: np.ndarray, dimensions: int) -> gtsam.noiseModel.Gaussian:
    if noise.shape in ((), (dimensions,)):
        if not (np.isfinite(noise) & (noise > 0)).all():
            raise ValueError(f"a sigma must be positive and finite, not {noise.tolist()}")
        return gtsam.noiseModel.Diagonal.Sigmas(np.full(dimensions, noise), False)
    if noise.shape != (dimensions, dimensions):
        raise ValueError(f"expected one sigma, {dimensions} sigmas or their covariance, not shape {noise.shape}")
    is_symmetric = np.isfinite(noise).all() and abs(noise - noise.T).max() <= 1e-6 * abs(noise).max()
    if not is_symmetric or np.linalg.eigvalsh(noise)[0] <= 0:
        raise ValueError("a covariance must be finite, symmetric and positive definite")
    return gtsam.noiseModel.Gaussian.Covariance(noise, False)
