"""Live SLAM: frames in, poses with covariances out."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fgslam.config import ConfigSource, load_config
from fgslam.errors import FgslamError, InputError
from fgslam.formats.saved_map import Information, SavedMap
from fgslam.frames import Estimate, FrameRecord, Status
from fgslam.frontend.tracker import View
from fgslam.frontend.tracks import Tracks
from fgslam.mapping.graph import collect
from fgslam.mapping.map import Map
from fgslam.mapping.noise import starting_noise
from fgslam.mapping.refinement import refine
from fgslam.pipeline import Pipeline
from fgslam.queries import Queries
from fgslam.result import Result
from fgslam.rig import Rig
from fgslam.sensor import Sensor
from fgslam.summary import summarise
from fgslam.uncertainty.belief import Belief
from fgslam.uncertainty.sparse import SparsePosterior


class Slam(Queries):
    """`mode` is "mono", "stereo" or "rgbd". `config` is a Config, a mapping, a preset's name or a YAML file."""

    def __init__(self, rig: Rig, mode: str = "stereo", config: ConfigSource = None) -> None:
        self.config = load_config(config)
        self._sensor = Sensor(rig, mode)
        self._map = Map(mode, calibration_sigmas=self._sensor.calibration_sigmas(self.config.calibration))
        self._pipeline = Pipeline(self._map, self.config)
        self._result: Result | None = None
        self._latest = -math.inf

    def track(self, time: float, image: np.ndarray, right: np.ndarray | None = None, depth: np.ndarray | None = None) -> Estimate:
        """One frame, at `time` in seconds. Colour is BGR. `depth` is float metres, or integers in the rig's units."""
        return self._step(time, lambda: self._sensor.view(image, right, depth))

    def track_features(
        self, time: float, ids: ArrayLike, pixels: ArrayLike, right_u: ArrayLike | None = None, depth: ArrayLike | None = None
    ) -> Estimate:
        """One frame from your own front end: ids (N,), pixels (N, 2), and `right_u` or `depth` (N,), NaN for none."""
        return self._step(time, lambda: self._sensor.tracks(ids, pixels, right_u, depth))

    def skip(self, time: float, reason: str = "", dropped: bool = False) -> Estimate:
        """Gives an index to a frame that could not be read, or that a live source dropped."""
        frame = FrameRecord(len(self.frames), float(time), Status.DROPPED if dropped else Status.UNREADABLE, note=reason)
        self._map.frames.append(frame)
        return self._estimate(frame)

    def finish(self) -> Result:
        """Refines the whole map. No frame can follow; queries here then answer as the result does."""
        if self._result is None:
            backend, profile = self._pipeline.backend, self._pipeline.profile
            with profile("finish"):
                refine(backend)
                linear = collect(backend.graph.factors.values()).linearize(backend.graph.values())
                information = Information.of(SparsePosterior.from_graph(linear))
            saved = SavedMap(self._map, information, self._sensor.rig.to_dict(), self.config.model_dump(), summarise(self._map))
            self._result = Result(saved, {"profile_ms": profile.per_frame_ms(len(self.frames))})
        return self._result

    def _step(self, time: float, look: Callable[[], View | Tracks]) -> Estimate:
        if self._result is not None:
            raise FgslamError("this Slam has finished; to go on with its map, pass the saved map to a new one")
        if not isinstance(time, numbers.Real) or not math.isfinite(time):
            raise InputError(f"frame {len(self.frames)}: the time must be a finite number of seconds, not {time!r}")
        if time <= self._latest:
            raise InputError(f"frame {len(self.frames)}: time does not advance: {time:.6f} s after {self._latest:.6f} s")
        with self._pipeline.profile("rectifying"):
            seen = look()
        if self._map.pinhole is None:
            self._map.pinhole = self._sensor.rectifier.pinhole
            self._map.camera_T_ideal[:3, :3] = self._sensor.rectifier.camera_R_rectified
            self._map.noise = starting_noise(self._map.pinhole.focal)
        self._latest = time
        frame = FrameRecord(len(self.frames), float(time), Status.LOST)
        self._map.frames.append(frame)
        self._pipeline.process(seen, frame)
        return self._estimate(frame)

    def _estimate(self, frame: FrameRecord) -> Estimate:
        with self._pipeline.profile("covariance"):
            pose = self.pose(frame.index) if frame.attachment else None
        return Estimate(frame.index, frame.time, frame.status, pose, frame.segment, frame.tracks)

    def _belief(self, textbook: bool) -> Belief:
        if self._result is not None:
            return self._result._belief(textbook)
        backend = self._pipeline.backend
        backend.graph.update()
        return Belief(self._map, backend.poses, backend.graph.joint, textbook)
