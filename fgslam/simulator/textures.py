"""Procedural grey textures. Each is a uint8 image whose sides are powers of two."""

from __future__ import annotations

import cv2
import numpy as np

TEXEL = 0.01  # metres
MID_GREY = 120
PATCH_RADII = (4.0, 45.0)  # texels
PATCH_LAYERS = 2.0  # how many patches cover a texel, on average


def shape_for(width: float, height: float) -> tuple[int, int]:
    """The rows and columns of the smallest texture that covers a face of this size in metres."""
    rows, columns = (2 ** max(int(np.ceil(np.log2(side / TEXEL) - 1e-9)), 4) for side in (height, width))
    return rows, columns


def patchwork(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Overlapping quadrilaterals of many sizes under a mottle: corners at every viewing distance."""
    smallest, largest = PATCH_RADII
    count = int(PATCH_LAYERS * shape[0] * shape[1] / (2 * smallest * largest)) + 1
    radii = np.sort(1 / rng.uniform(1 / largest, 1 / smallest, count))[::-1]
    angles = rng.uniform(0, np.pi, (count, 1)) + np.arange(4) * np.pi / 2 + rng.uniform(-0.5, 0.5, (count, 4))
    centres = rng.uniform(0, shape[::-1], (count, 1, 2))
    corners = centres + radii[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    canvas = np.full(shape, MID_GREY, np.uint8)
    for polygon, grey in zip(corners.astype(np.int32), rng.integers(35, 205, count), strict=True):
        cv2.fillConvexPoly(canvas, polygon, int(grey))
    mottled = canvas + 6 * _clouds(shape, 6, rng) + 10 * _clouds(shape, 64, rng)
    return np.clip(cv2.GaussianBlur(mottled, (0, 0), 0.7), 0, 255).astype(np.uint8)


def bands(width: float, height: float, rng: np.random.Generator) -> np.ndarray:
    """Wide oval bands under soft shading, for a face of this size in metres: edges in every direction, no corner.

    The edges never meet each other, and they fade out before they would meet the rim of the face.
    """
    shape = shape_for(width, height)
    y, x = (np.arange(side, dtype=np.float32) * TEXEL for side in shape)
    centre = rng.uniform(0.3, 0.7, 2) * [width, height]
    radius = np.hypot((x - centre[0]) * rng.uniform(0.8, 0.95), (y - centre[1])[:, None])
    edges = 0.9 + np.cumsum(rng.uniform(0.2, 0.5, 64))
    ramps = (edges[:, None] + [-TEXEL, TEXEL]).ravel()
    levels = np.repeat(rng.uniform(18, 30, len(edges) + 1) * (-1) ** np.arange(len(edges) + 1), 2)[1:-1]
    pattern = np.interp(radius, ramps, levels) + 8 * _clouds(shape, 128, rng)
    return np.rint(MID_GREY + pattern * _fade(x, width) * _fade(y, height)[:, None]).astype(np.uint8)


def mipmap(texture: np.ndarray) -> np.ndarray:
    """The texture and its halvings, flattened one after another, until a side is one texel long."""
    levels = [texture]
    while min(levels[-1].shape) > 1:
        # A 4x4 binomial filter that wraps around, centred between the four texels that it replaces.
        wrapped, kernel = np.pad(levels[-1], 1, mode="wrap"), np.array([1, 3, 3, 1]) / 8
        levels.append(cv2.sepFilter2D(wrapped, -1, kernel, kernel, anchor=(0, 0))[:-2:2, :-2:2])
    return np.concatenate([level.ravel() for level in levels])


def _clouds(shape: tuple[int, int], size: int, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of about unit spread, in blobs of `size` texels."""
    coarse = rng.standard_normal((shape[0] // size + 2, shape[1] // size + 2), dtype=np.float32)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def _fade(position: np.ndarray, length: float) -> np.ndarray:
    """Rises smoothly from 0 at either end of `length` to 1 a metre further in."""
    return np.sin(np.pi / 2 * np.clip(np.minimum(position, length - position), 0, 1)) ** 2
