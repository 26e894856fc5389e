"""Point clouds as binary PLY."""

from __future__ import annotations

from pathlib import Path

import numpy as np


def write_ply(path: Path, positions: np.ndarray, shades: np.ndarray) -> None:
    """`positions` are (N, 3); `shades` are uint8, (N,) grey or (N, 3) red, green and blue."""
    vertices = np.empty(len(positions), [("position", "<f4", 3), ("colour", "u1", 3)])
    vertices["position"], vertices["colour"] = positions, shades if shades.ndim == 2 else shades[:, None]
    header = [
        *("ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"),
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header\n",
    ]
    path.write_bytes("\n".join(header).encode() + vertices.tobytes())
