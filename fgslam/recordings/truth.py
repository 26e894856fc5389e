"""Finds the ground truth that comes with a recording."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from fgslam.formats.trajectory import Trajectory, read_trajectory


def truth_in(folder: Path, times: Iterable[float]) -> Trajectory | None:
    """`times` are those of the frames, and are gone through only for a file that has none of its own."""
    sequence = folder.resolve()
    as_kitti_ships_it = sequence.parent.parent / "poses" / f"{sequence.name}.txt"
    for path in (folder / "groundtruth.txt", folder / "poses.txt", as_kitti_ships_it):
        if path.is_file():
            return read_trajectory(path, times)
    return None
