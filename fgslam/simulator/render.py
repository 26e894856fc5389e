"""Draws a scene through a pinhole camera. Pixel centres are at integer coordinates.

Each face has a homography from pixels (u, v, 1) to (s/z, t/z, 1/z), with (s, t) its texture coordinates and z the
depth. So its outline is four linear inequalities in the pixel, and no face needs clipping against the camera.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from fgslam.simulator.scenes import Scene
from fgslam.simulator.textures import TEXEL

NO_FACE = -1
BACKGROUND = 0.0
SLACK = 1e-6  # texels by which faces overlap, so that no ray slips between two of them
MAX_TAPS = 4  # texture samples along the footprint of a pixel that sees its face at a slant
OUTLINE_RAYS = 8  # rays through a pixel that shows more than one face


def render(
    scene: Scene, world_T_camera: np.ndarray, matrix: np.ndarray, size: tuple[int, int], time: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Grey levels and depths along z (0 for none), float32 (height, width), for `size` = (width, height)."""
    lengths = np.linalg.norm(scene.sides, axis=2)
    corners = scene.corners + time * scene.velocities - world_T_camera[:3, 3]
    world_from_texels = np.dstack([(scene.sides * TEXEL / lengths[..., None]).transpose(0, 2, 1), corners])
    facing = np.linalg.det(world_from_texels) > 1e-12
    homographies = np.ascontiguousarray(np.linalg.inv(matrix @ world_T_camera[:3, :3].T @ world_from_texels[facing]))
    outlines = _outlines(homographies, lengths[facing] / TEXEL)

    faces, inverse_depth = np.full(size[::-1], NO_FACE, np.int32), np.zeros(size[::-1])
    _find_nearest_faces(homographies, outlines, faces, inverse_depth)
    image = np.empty(size[::-1], np.float32)
    _paint(homographies, outlines, scene.layout[facing], scene.atlas, faces, image)
    inverse_depth[faces == NO_FACE] = np.inf
    return image, (1 / inverse_depth).astype(np.float32)


def _outlines(homographies: np.ndarray, extents: np.ndarray) -> np.ndarray:
    """Lines (F, 4, 3) whose products with (u, v, 1) are all positive inside a face of `extents` (F, 2) texels."""
    texels, inverse_depth = homographies[:, :2], homographies[:, 2:]
    lines = np.concatenate([texels, extents[..., None] * inverse_depth - texels], axis=1) + SLACK * inverse_depth
    return np.ascontiguousarray(lines)


@njit(cache=True, nogil=True, error_model="numpy")
def _find_nearest_faces(
    homographies: np.ndarray, outlines: np.ndarray, faces: np.ndarray, inverse_depth: np.ndarray
) -> None:
    height, width = faces.shape
    for face in range(len(homographies)):
        for v in range(height):
            first, last = 0.0, width - 1.0
            for side in range(4):
                slope, offset = outlines[face, side, 0], _at(outlines, face, side, 0.0, float(v))
                if slope > 0:
                    first = max(first, -offset / slope)
                elif slope < 0:
                    last = min(last, -offset / slope)
                elif offset < 0:
                    last = -1.0
            if first > last:
                continue
            for u in range(math.ceil(first), int(last) + 1):
                nearness = _at(homographies, face, 2, float(u), float(v))
                if nearness > inverse_depth[v, u]:
                    faces[v, u], inverse_depth[v, u] = face, nearness


@njit(cache=True, nogil=True, error_model="numpy")
def _paint(
    homographies: np.ndarray,
    outlines: np.ndarray,
    layout: np.ndarray,
    atlas: np.ndarray,
    faces: np.ndarray,
    image: np.ndarray,
) -> None:
    height, width = faces.shape
    for v in range(height):
        above, below = max(v - 1, 0), min(v + 1, height - 1)
        for u in range(width):
            face, left, right = faces[v, u], max(u - 1, 0), min(u + 1, width - 1)
            plain = faces[above, left] == faces[above, right] == faces[below, left] == faces[below, right] == face
            rays, total = 1 if plain else OUTLINE_RAYS, 0.0
            for ray in range(rays):
                if not plain:
                    # No two rays share a row or a column, so upright and level outlines get every shade.
                    x, y = u + (ray + 0.5) / rays - 0.5, v + ((3 * ray + 1) % rays + 0.5) / rays - 0.5
                    face = _face_hit(homographies, outlines, faces, above, below, left, right, x, y)
                total += BACKGROUND if face == NO_FACE else _shade(homographies, layout, atlas, face, u, v)
            image[v, u] = total / rays


@njit(cache=True, nogil=True, error_model="numpy")
def _face_hit(
    homographies: np.ndarray,
    outlines: np.ndarray,
    faces: np.ndarray,
    above: int,
    below: int,
    left: int,
    right: int,
    x: float,
    y: float,
) -> int:
    """The face that the ray through (x, y) meets first, of those that the surrounding pixels show."""
    hit, nearest, tried = faces[round(y), round(x)], 0.0, NO_FACE
    for v in range(above, below + 1):
        for u in range(left, right + 1):
            face = faces[v, u]
            if face == NO_FACE and nearest == 0:
                hit = face
            if face in (NO_FACE, tried):
                continue
            tried, nearness, margin = face, _at(homographies, face, 2, x, y), np.inf
            for side in range(4):
                margin = min(margin, _at(outlines, face, side, x, y))
            if margin >= 0 and nearness > nearest:
                hit, nearest = face, nearness
    return hit


@njit(inline="always")
def _shade(homographies: np.ndarray, layout: np.ndarray, atlas: np.ndarray, face: int, u: int, v: int) -> float:
    """The mean of a face's texture over the footprint of a pixel."""
    z = 1 / max(_at(homographies, face, 2, u, v), 1e-6)
    s, t = z * _at(homographies, face, 0, u, v), z * _at(homographies, face, 1, u, v)
    long_s = z * (homographies[face, 0, 0] - s * homographies[face, 2, 0])
    long_t = z * (homographies[face, 1, 0] - t * homographies[face, 2, 0])
    short_s = z * (homographies[face, 0, 1] - s * homographies[face, 2, 1])
    short_t = z * (homographies[face, 1, 1] - t * homographies[face, 2, 1])
    long, short = math.sqrt(long_s**2 + long_t**2), math.sqrt(short_s**2 + short_t**2)
    if short > long:
        long, short, long_s, long_t = short, long, short_s, short_t
    taps = int(min(long / max(short, 1.0) + 0.5, MAX_TAPS)) if long > 1 else 1
    start, rows, columns = layout[face, 0], layout[face, 1], layout[face, 2]
    footprint, level = min(max(short, long / taps, 1.0), min(rows, columns) - 1.0), 0
    while footprint >= 2:
        start, rows, columns = start + rows * columns, rows >> 1, columns >> 1
        footprint, level = footprint / 2, level + 1
    scale, total = 1 / (1 << level), 0.0
    for tap in range(taps):
        along = (tap + 0.5) / taps - 0.5
        x, y = (s + along * long_s) * scale, (t + along * long_t) * scale
        total += (2 - footprint) * _bilinear(atlas, start, rows, columns, x, y)
        if footprint > 1:
            total += (footprint - 1) * _bilinear(atlas, start + rows * columns, rows >> 1, columns >> 1, x / 2, y / 2)
    return total / taps


@njit(inline="always")
def _bilinear(atlas: np.ndarray, start: int, rows: int, columns: int, x: float, y: float) -> float:
    """A repeating texture at (x, y), where texel (i, j) covers [i, i + 1) x [j, j + 1)."""
    i, j = math.floor(x - 0.5), math.floor(y - 0.5)
    a, b = x - 0.5 - i, y - 0.5 - j
    left, right = i & (columns - 1), (i + 1) & (columns - 1)
    top, bottom = start + (j & (rows - 1)) * columns, start + ((j + 1) & (rows - 1)) * columns
    upper = (1 - a) * atlas[np.uint64(top + left)] + a * atlas[np.uint64(top + right)]
    lower = (1 - a) * atlas[np.uint64(bottom + left)] + a * atlas[np.uint64(bottom + right)]
    return (1 - b) * upper + b * lower


@njit(inline="always")
def _at(lines: np.ndarray, face: int, row: int, u: float, v: float) -> float:
    return lines[face, row, 0] * u + lines[face, row, 1] * v + lines[face, row, 2]
