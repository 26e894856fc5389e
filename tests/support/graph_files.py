"""Graph files for tests and benchmarks: false loop closures, and the raw Plaza logs as PyFG."""

from pathlib import Path

import gtsam
import numpy as np


def add_false_loops(source, target, share=0.1, seed=0, reach=None):
    """Appends `share` as many false edges as the g2o file has loops, and returns their line numbers.

    Each copies the motion and the weights of a true loop onto two poses picked at random, at most `reach` apart.
    """
    rng, lines = np.random.default_rng(seed), Path(source).read_text().splitlines()
    edges = [line.split() for line in lines if line.startswith("EDGE")]
    loops = [edge for edge in edges if abs(int(edge[1]) - int(edge[2])) > 1]
    last, false = max(int(edge[2]) for edge in edges), []
    while len(false) < round(share * len(loops)):
        first = rng.integers(last + 1)
        second = first + rng.integers(reach) if reach else rng.integers(last + 1)
        if abs(first - second) > 1 and second <= last:
            tag, _, _, *rest = loops[rng.integers(len(loops))]
            false.append(" ".join([tag, str(first), str(second), *rest]))
    Path(target).write_text("\n".join(lines + false) + "\n")
    return list(range(len(lines) + 1, len(lines) + len(false) + 1))


def write_raw_plaza(target, name="Plaza2"):
    """Wheel odometry and radio ranges from the logs in GTSAM's wheel, with no value for any pose or beacon."""
    steps, ranges = (np.loadtxt(gtsam.findExampleDataFile(f"{name}_{log}.txt")) for log in ("DR", "TD"))
    lines = [
        f"EDGE_SE2 {time} A{index} A{index + 1} {distance} 0 {turn} 1e-4 0 0 1e-4 0 1e-5"
        for index, (time, distance, turn) in enumerate(steps)
    ]
    for time, _, beacon, distance in ranges:
        lines.append(f"EDGE_RANGE {time} A{abs(steps[:, 0] - time).argmin() + 1} L{beacon:.0f} {distance} 0.25")
    Path(target).write_text("\n".join(lines) + "\n")
