"""Reconstructs a recording and saves the result.

    python examples/offline.py [RECORDING [OUT]]

With no recording, it renders one.
"""

import sys
from tempfile import TemporaryDirectory

import fgslam
from fgslam.simulator import ImageSimulator, paths, scenes


def main(recording: str = "", output: str = "offline-result") -> None:
    with TemporaryDirectory() as scratch:
        source = recording or ImageSimulator(scene=scenes.room(), path=paths.wander(20)).write(scratch)
        result = fgslam.reconstruct(source)
    result.save(output)

    times, poses = result.trajectory()
    print(f"{len(times)} of {len(result.frames)} frames posed, {len(result.landmarks())} landmarks, saved in {output}")
    print(f"the camera ends at {poses[-1, :3, 3].round(3)}")
    if error := result.summary.get("trajectory_error"):
        print(f"trajectory error: {error['rmse']:.4f} m")


if __name__ == "__main__":
    main(*sys.argv[1:])
