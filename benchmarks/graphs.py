"""`fgslam solve` on public graphs: optima, time against plain GTSAM, marginals, false loops and the Plaza ranges.

Usage: FGSLAM_DATA=... OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/graphs.py
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import gtsam
import numpy as np

from fgslam.errors import FgslamWarning
from fgslam.graphs import solve
from fgslam.graphs.gauge import prior

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.graph_files import add_false_loops, write_raw_plaza

GRAPHS = Path(os.environ["FGSLAM_DATA"]) / "graphs"
OPTIMA = {
    "sphere2500.g2o": 675.70,
    "parking-garage.g2o": 0.6342,
    "smallGrid3D.g2o": 517.93,
    "intel.g2o": 22.50,
    "manhattan.g2o": 1774.52,
    "kitti_00.g2o": 49.16,
    "input_INTEL_g2o.g2o": 107.92,
    "kimera_rpgo_unordered.g2o": 0.05799,
    "ladybug-49-7776.bal.txt": 13308.5,
    "plaza2.pyfg": 727.06,
    "single_drone.pyfg": 8.246,
}
REPEATS = 7


def timed(run, *arguments, **options):
    began = time.process_time()
    outcome = run(*arguments, **options)
    return time.process_time() - began, outcome


def plain_gtsam(path, dimension):
    """Its own reader, a prior on the first pose, and Levenberg-Marquardt as it comes. Returns the final error."""
    if path.suffix == ".g2o":
        graph, values = gtsam.readG2o(str(path), dimension == 3)
        if dimension == 3:
            graph.addPriorPose3(0, values.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-6))
        else:
            graph.addPriorPose2(0, values.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-6))
    else:
        data, values = gtsam.SfmData.FromBalFile(str(path)), gtsam.Values()
        graph = data.generalSfmFactors()
        graph.add(prior(0, data.camera(0), 1e-6))
        for index in range(data.numberCameras()):
            values.insert(index, data.camera(index))
        for index in range(data.numberTracks()):
            values.insert(gtsam.symbol("p", index), data.track(index).point3())
    return graph.error(gtsam.LevenbergMarquardtOptimizer(graph, values).optimize())


def optima():
    print("| graph | best known | fgslam | seconds | plain GTSAM | seconds | ratio |\n" + "|---" * 7 + "|")
    for name, optimum in OPTIMA.items():
        path, ours, theirs = GRAPHS / name, [], []
        for _ in range(1 if "bal" in name else REPEATS):
            ours.append(timed(lambda p: solve(p, init="odometry" if p.suffix == ".pyfg" else "auto").summary, path))
            if path.suffix != ".pyfg":
                theirs.append(timed(plain_gtsam, path, ours[0][1]["dimension"]))
        seconds, peer = min(run[0] for run in ours), "no reader | |"
        if theirs:
            peer = f"{min(theirs)[1]:.6g} | {min(theirs)[0]:.3f} | {seconds / min(theirs)[0]:.2f}"
        print(f"| {name} | {optimum:g} | {ours[0][1]['final_error']:.6g} | {seconds:.3f} | {peer} |", flush=True)


def marginals():
    solution = solve(GRAPHS / "sphere2500.g2o")

    def one_by_one():
        peer = gtsam.Marginals(solution.graph, solution.values)
        return {key: peer.marginalCovariance(key) for key in solution.problem.poses}

    (seconds, ours), (peer_seconds, theirs) = timed(solution.marginals), timed(one_by_one)
    worst = max(np.linalg.norm(ours[key] - theirs[key]) / np.linalg.norm(theirs[key]) for key in theirs)
    print(f"marginals: {seconds:.2f} s against {peer_seconds:.2f} s; largest relative difference {worst:.1e}")


def false_loops(scratch):
    for name in "intel.g2o", "sphere2500.g2o", "manhattan.g2o":
        clean = solve(GRAPHS / name).trajectory().poses[:, :3, 3]
        for seed in range(3):
            false = set(add_false_loops(GRAPHS / name, scratch / name, seed=seed))
            seconds, solution = timed(solve, scratch / name, robust=True)
            rejected = {entry["line"] for entry in solution.summary["rejected"]}
            rms = np.sqrt(((solution.trajectory().poses[:, :3, 3] - clean) ** 2).sum(axis=1).mean())
            counts = f"{len(false & rejected)} of {len(false)} false and {len(rejected - false)} true loops rejected"
            print(
                f"{name}, seed {seed}: {counts}; {rms:.4f} m RMS from the clean solution; {seconds:.1f} s", flush=True
            )


def plaza(scratch):
    write_raw_plaza(scratch / "plaza.pyfg")
    print(f"raw Plaza2: range scale {solve(scratch / 'plaza.pyfg', range_scale=True).summary['range_scale']:.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FgslamWarning)
    optima()
    marginals()
    with tempfile.TemporaryDirectory() as folder:
        false_loops(Path(folder))
        plaza(Path(folder))
