"""A finished reconstruction."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fgslam.errors import InputError
from fgslam.export import export
from fgslam.factors.poses import inverse
from fgslam.formats.outputs import write_outputs
from fgslam.formats.saved_map import SavedMap, read_map
from fgslam.formats.trajectory import Trajectory
from fgslam.mapping.landmarks import Landmarks
from fgslam.queries import Queries
from fgslam.uncertainty.belief import Belief
from fgslam.uncertainty.pose import UncertainPose
from fgslam.uncertainty.sparse import SparsePosterior

FILE_SUFFIX = re.compile(r"\.\w+")  # a frame of a video is "film.mp4, frame 3", which has none


class Result(Queries):
    """Comes from `reconstruct`, `Slam.finish` or `load`."""

    def __init__(self, saved: SavedMap, timings: dict[str, Any] | None = None) -> None:
        self._saved, self._map = saved, saved.map
        self.summary: dict[str, Any] = saved.summary | (timings or {})
        """What summary.json holds. Timings differ from run to run, so the saved map leaves them out."""

    @property
    def loops(self) -> list[tuple[int | None, int | None]]:
        """The two frames of each closed loop; None for a frame of an earlier recording."""
        return [
            (self._map.keyframes[loop.earlier].frame, self._map.keyframes[loop.later].frame) for loop in self._map.loops
        ]

    @property
    def truth(self) -> Trajectory | None:
        """The recording's ground truth, in its own frame."""
        return self._saved.truth

    def with_recording(self, name: str, truth: Trajectory | None = None, sources: Sequence[str] = ()) -> Result:
        """A copy that knows where it comes from. `sources` has each frame's image file, or "" where there is none."""
        if sources and len(sources) != len(self.frames):
            raise InputError(f"there are {len(sources)} image names for {len(self.frames)} frames")
        files = [Path(source) for source in sources]
        named = copy.copy(self)
        named.summary = self.summary | {"recording": name}
        named._saved = replace(
            self._saved,
            summary=self._saved.summary | {"recording": name},
            truth=None if truth is None else _checked(truth),
            image_names=[file.name if FILE_SUFFIX.fullmatch(file.suffix) else "" for file in files],
        )
        return named

    def trajectory(self) -> Trajectory:
        """The times and 4x4 poses of the frames that have a pose."""
        posed = [(frame.time, frame.attachment) for frame in self.frames if frame.attachment]
        poses = [attachment.evaluate(self._poses, self._map.calibration)[0] for _, attachment in posed]
        return Trajectory(
            np.array([time for time, _ in posed]), np.reshape(poses, (-1, 4, 4)) @ inverse(self._map.camera_T_ideal)
        )

    def poses(self) -> dict[int, UncertainPose]:
        """By index, for the frames that have a pose."""
        return dict(self._every_pose)

    def landmarks(self, textbook: bool = False) -> Landmarks:
        return super().landmarks(textbook) if self._saved.points is None else self._saved.points

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the saved map and the files for people and other programs. Other files in the folder stay."""
        write_outputs(self, self._saved, Path(folder))

    def export(self, format: str, path: str | os.PathLike[str], segment: int | None = None) -> None:
        """Writes "tum", "kitti", "euroc", "ply" or "g2o" to a file, or "colmap" to a folder; all, or one segment."""
        export(self, self._saved, format, Path(path), segment)

    @cached_property
    def _every_pose(self) -> dict[int, UncertainPose]:
        return {frame.index: self.pose(frame.index) for frame in self.frames if frame.attachment}

    @cached_property
    def _posterior(self) -> SparsePosterior:
        assert self._saved.information is not None
        return self._saved.information.posterior()

    def _poses(self, keyframes: list[int]) -> np.ndarray:
        return np.array([self._map.keyframes[keyframe].pose for keyframe in keyframes])

    def _belief(self, textbook: bool) -> Belief:
        return Belief(self._map, self._poses, self._posterior.joint, textbook)


def _checked(truth: Trajectory) -> Trajectory:
    times, poses = (np.array(part, float) for part in truth)
    if times.ndim != 1 or poses.shape != (len(times), 4, 4):
        raise InputError(f"ground truth needs times (N,) and poses (N, 4, 4), not {times.shape} and {poses.shape}")
    if not (np.isfinite(times).all() and np.isfinite(poses).all()) or (np.diff(times) < 0).any():
        raise InputError("ground truth must be finite, and in the order of time")
    return Trajectory(times, poses)


def load(path: str | os.PathLike[str]) -> Result:
    """Opens an output folder, or the saved map in it."""
    saved = read_map(path)
    if saved.information is None:
        raise InputError("this is the checkpoint of a run that did not end: finish it with --resume", path)
    return Result(saved)
