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
FARTHEST = 1e6  # metres; stands in for the depth of a ray that passes a face's horizon
SLACK = 1e-6  # texels by which faces overlap, so that no ray slips between two of them
MAX_TAPS = 4  # texture samples along the footprint of a pixel that sees its face at a slant
RUN = 16  # pixels of a row that share one footprint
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
    image = np.zeros(size[::-1], np.float32)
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
        u = 0
        while u < width:
            face, end = faces[v, u], u
            while end < min(u - u % RUN + RUN, width) and _is_inside(faces, face, end, v):
                end += 1
            rays, end = 1 if end > u else OUTLINE_RAYS, max(end, u + 1)
            share = 0.0
            for ray in range(rays):
                # No two rays share a row or a column, so upright and level outlines get every shade.
                x, y = u + (ray + 0.5) / rays - 0.5, v + ((3 * ray + 1) % rays + 0.5) / rays - 0.5
                hit = face if rays == 1 else _face_hit(homographies, outlines, faces, x, y)
                if hit != face:
                    _shade(homographies, layout, atlas, face, u, end, v, share, image)
                    face, share = hit, 0.0
                share += 1 / rays
            _shade(homographies, layout, atlas, face, u, end, v, share, image)
            u = end


@njit(cache=True, nogil=True)
def _is_inside(faces: np.ndarray, face: int, u: int, v: int) -> bool:
    """Whether a pixel and its diagonal neighbours all show `face`."""
    above, below = max(v - 1, 0), min(v + 1, faces.shape[0] - 1)
    left, right = max(u - 1, 0), min(u + 1, faces.shape[1] - 1)
    return faces[v, u] == faces[above, left] == faces[above, right] == faces[below, left] == faces[below, right] == face


@njit(cache=True, nogil=True)
def _face_hit(homographies: np.ndarray, outlines: np.ndarray, faces: np.ndarray, x: float, y: float) -> int:
    """The face that the ray through (x, y) meets first, of those that the four surrounding pixels show."""
    hit, nearest = faces[round(y), round(x)], 0.0
    for v in range(int(y), min(math.ceil(y) + 1, faces.shape[0])):
        for u in range(int(x), min(math.ceil(x) + 1, faces.shape[1])):
            face = faces[v, u]
            if face == NO_FACE:
                hit = hit if nearest else face
                continue
            nearness, margin = _at(homographies, face, 2, x, y), np.inf
            for side in range(4):
                margin = min(margin, _at(outlines, face, side, x, y))
            if margin >= 0 and nearness > nearest:
                hit, nearest = face, nearness
    return hit


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _shade(
    homographies: np.ndarray,
    layout: np.ndarray,
    atlas: np.ndarray,
    face: int,
    first: int,
    end: int,
    v: int,
    share: float,
    image: np.ndarray,
) -> None:
    """Adds to pixels [first, end) of row v a `share` of the mean of a face's texture over their footprints."""
    if face == NO_FACE or share == 0:
        return
    long_s, long_t, short = _footprint(homographies, face, (first + end - 1) / 2, float(v))
    long = math.sqrt(long_s**2 + long_t**2)
    taps = max(int(min(long / max(short, 1.0) + 0.5, MAX_TAPS)), 1)
    start, rows, columns = layout[face, 0], layout[face, 1], layout[face, 2]
    texels, scale = min(max(short, long / taps, 1.0), min(rows, columns)), 1.0
    s0, t0, w0 = (
        _at(homographies, face, 0, 0.0, v),
        _at(homographies, face, 1, 0.0, v),
        _at(homographies, face, 2, 0.0, v),
    )
    ds, dt, dw = homographies[face, 0, 0], homographies[face, 1, 0], homographies[face, 2, 0]
    while texels * scale > 0.5:
        # The two levels whose texels are nearest the footprint in size are blended; the finer ones weigh nothing.
        weight = share / taps * min(2 - texels * scale, 2 * texels * scale - 1)
        for tap in range(taps if weight > 0 else 0):
            along = (tap + 0.5) / taps - 0.5
            for u in range(first, end):
                z = 1 / max(w0 + dw * u, 1 / FARTHEST)
                x, y = (z * (s0 + ds * u) + along * long_s) * scale, (z * (t0 + dt * u) + along * long_t) * scale
                image[v, np.uint64(u)] += weight * _bilinear(atlas, start, rows, columns, x, y)
        start, rows, columns, scale = start + rows * columns, rows >> 1, columns >> 1, scale / 2


@njit(cache=True, nogil=True, error_model="numpy")
def _footprint(homographies: np.ndarray, face: int, u: float, v: float) -> tuple[float, float, float]:
    """The longer side (s, t) of a pixel's footprint on a face, and the length of the shorter, in texels."""
    z = 1 / max(_at(homographies, face, 2, u, v), 1 / FARTHEST)
    s, t = z * _at(homographies, face, 0, u, v), z * _at(homographies, face, 1, u, v)
    s_u = z * (homographies[face, 0, 0] - s * homographies[face, 2, 0])
    t_u = z * (homographies[face, 1, 0] - t * homographies[face, 2, 0])
    s_v = z * (homographies[face, 0, 1] - s * homographies[face, 2, 1])
    t_v = z * (homographies[face, 1, 1] - t * homographies[face, 2, 1])
    across, down = math.sqrt(s_u**2 + t_u**2), math.sqrt(s_v**2 + t_v**2)
    return (s_u, t_u, down) if across > down else (s_v, t_v, across)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _bilinear(atlas: np.ndarray, start: int, rows: int, columns: int, x: float, y: float) -> float:
    """A repeating texture at (x, y), where texel (i, j) covers [i, i + 1) x [j, j + 1)."""
    i, j = math.floor(x - 0.5), math.floor(y - 0.5)
    a, b = x - 0.5 - i, y - 0.5 - j
    left, right = i & (columns - 1), (i + 1) & (columns - 1)
    top, bottom = start + (j & (rows - 1)) * columns, start + ((j + 1) & (rows - 1)) * columns
    upper = (1 - a) * atlas[np.uint64(top + left)] + a * atlas[np.uint64(top + right)]
    lower = (1 - a) * atlas[np.uint64(bottom + left)] + a * atlas[np.uint64(bottom + right)]
    return (1 - b) * upper + b * lower


@njit(cache=True, nogil=True, fastmath={"contract"})
def _at(lines: np.ndarray, face: int, row: int, u: float, v: float) -> float:
    return lines[face, row, 0] * u + lines[face, row, 1] * v + lines[face, row, 2]
