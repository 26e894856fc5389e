"""Mean NEES per degree of freedom over simulated runs with independent noise on the tracks: 1 is right.

    python benchmarks/nees.py [RUNS]

Each run is 40 frames of 150 tracks with 0.5 px of noise, which the estimator is not told. With calibration errors, the
focal length, principal point, baseline and depth scale are drawn from their default sigmas.
"""

import sys
from pathlib import Path

import numpy as np
from harness import cell, print_header, print_row

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests")]  # the tests make the same measurement, over fewer runs
from support.runs import EXACT, nees_by_kind, run, tracks, with_calibration_errors  # noqa: E402

from fgslam.simulator import paths  # noqa: E402

PATH = paths.wander(40, 0.2)
SETUPS = {
    "exact": lambda mode, seed: (tracks(PATH, mode, seed=seed), EXACT),
    "drawn": lambda mode, seed: with_calibration_errors(PATH, mode, seed),
}

if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print_header(["mode", "calibration", "keyframes", "other frames", "relative, 5 frames apart"])
    for name, setup in SETUPS.items():
        for mode in ("stereo", "rgbd", "mono"):
            means = np.mean([nees_by_kind(run(*setup(mode, seed)).finish(), PATH) for seed in range(runs)], axis=0)
            print_row([mode, name, *(cell(mean, style=".2f") for mean in means)])
