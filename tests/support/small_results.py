"""Small results for the tests of viewers and exports, each made once."""

from dataclasses import replace
from functools import cache

import numpy as np

import fgslam
from fgslam.simulator import ImageSimulator, TrackSimulator, paths, scenes

BLIND, UNREADABLE = range(20, 30), 5


@cache
def looped():
    """A lap of a rendered room."""
    simulator = ImageSimulator(scene=scenes.room(), path=paths.loop(100), noise=2.0)
    slam = fgslam.Slam(simulator.rig)
    for frame in simulator:
        slam.track(*frame)
    sources = [f"/data/left/café {index}.jpg" for index in range(len(simulator))]
    return slam.finish().with_recording("room", simulator.truth, sources)


@cache
def broken():
    """Two segments, with frames that see nothing between them and an unreadable frame in the first."""
    simulator = TrackSimulator(path=paths.wander(60, 0.15), noise=0.2)
    slam = fgslam.Slam(simulator.rig)
    for index, frame in enumerate(simulator):
        if index == UNREADABLE:
            slam.skip(frame.time)
        elif index in BLIND:
            slam.track_features(frame.time, [], [], [])
        else:
            slam.track_features(frame.time, frame.ids + 10**6 * (index > BLIND[0]), frame.pixels, frame.right_u)
    return slam.finish().with_recording("broken", simulator.truth)


def through_lens(stated=None, **lens):
    """One camera behind a lens. `stated` changes the rig that the system is told of."""
    simulator = TrackSimulator(path=paths.wander(50), mode="mono", noise=0.1)
    ideal = simulator.rig.camera
    camera = replace(ideal, **lens)
    slam = fgslam.Slam(stated(camera) if stated else fgslam.Rig(camera), "mono")
    for frame in simulator:
        rays = np.column_stack([ideal.unproject(frame.pixels), np.ones(len(frame.ids))])
        slam.track_features(frame.time, frame.ids, camera.project(rays))
    return slam.finish().with_recording("lens", simulator.truth)


def empty(frames):
    slam = fgslam.Slam(TrackSimulator(path=paths.still(1)).rig)
    for index in range(frames):
        slam.track_features(float(index), [], [], [])
    return slam.finish()
