"""Rendered recordings in which corners run out."""

import numpy as np

import fgslam
from fgslam.config import CalibrationSigmas
from fgslam.simulator import ImageSimulator, paths, scenes, textures

TEXTURED_WALLS = (0, 4)  # to the right of the origin, and ahead of it


def half_plain_room():
    """The cornerless room with two textured walls."""
    rng, faces = np.random.default_rng(0), list(scenes.cornerless_room().faces)
    for wall in TEXTURED_WALLS:
        sides = np.linalg.norm([faces[wall].across, faces[wall].down], axis=1)
        faces[wall] = faces[wall]._replace(texture=textures.patchwork(textures.shape_for(*sides), rng))
    return scenes.Scene(faces)


def simulate(scene, path, mode, **settings):
    return ImageSimulator(scene=scene, path=path, mode=mode, **{"noise": 1.5, "blur": 0.6, **settings})


def lap(mode):
    """From texture, along two plain walls, and back to where it began."""
    return simulate(half_plain_room(), paths.loop(150, laps=1.15), mode)


def slam_for(film, **settings):
    return fgslam.Slam(film.rig, film.mode, {"calibration": CalibrationSigmas.exact(), **settings})


def run(film, frames=None, **settings):
    slam = slam_for(film, **settings)
    for frame in film if frames is None else frames:
        slam.track(*frame)
    return slam.finish()
