"""Compiles the numba kernels when a Slam is built, so that no live frame waits for them."""

from __future__ import annotations

import logging
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from fgslam.config import Config
from fgslam.factors.bundle_kernel import solve_landmarks
from fgslam.frames import FrameRecord, Status
from fgslam.frontend.descriptors import match_descriptors
from fgslam.frontend.pinhole import Pinhole
from fgslam.frontend.tracker import View
from fgslam.mapping.map import Map
from fgslam.mapping.noise import starting_noise
from fgslam.pipeline import Pipeline

LOG = logging.getLogger("fgslam")
WIDTH, HEIGHT, FRAMES = 160, 120, 5
DISPARITIES = (2, 4, 3)  # of three bands of texture, in pixels; the camera moves by one baseline a frame


@cache
def prepare(mode: str, mono_estimator: str) -> None:
    """Runs the pipeline on a few tiny frames. Later processes load the compiled kernels from numba's cache."""
    if not any(Path(solve_landmarks.stats.cache_path).glob("bundle_kernel.*.nbi")):
        LOG.info("compiling the numerical kernels; this happens once, and takes about half a minute")
    camera = Pinhole(100.0, WIDTH / 2, HEIGHT / 2, 0.0 if mode == "mono" else 0.1, WIDTH, HEIGHT)
    map = Map(mode, camera, noise=starting_noise(camera.focal))
    pipeline = Pipeline(map, Config.model_validate({"mono_estimator": mono_estimator, "photometric": "always"}))
    texture = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (HEIGHT, WIDTH), np.uint8), (0, 0), 1.2)
    bands = np.split(texture, len(DISPARITIES))
    images = [
        np.vstack([np.roll(band, -step * shift, 1) for band, shift in zip(bands, DISPARITIES, strict=True)])
        for step in range(FRAMES + 1)
    ]
    depth = np.repeat(camera.focal * camera.baseline / np.float32(DISPARITIES), WIDTH * len(bands[0])).reshape(
        HEIGHT, WIDTH
    )
    for index in range(FRAMES):
        map.frames.append(FrameRecord(index, float(index), Status.LOST))
        view = View(
            camera, images[index], images[index + 1] if mode == "stereo" else None, depth if mode == "rgbd" else None
        )
        pipeline.process(view, map.frames[-1])
    match_descriptors(*np.zeros((2, 2, 4), np.uint64))
