import json
from pathlib import Path

import gtsam
import numpy as np
import pytest
from support.graph_files import add_false_loops, write_raw_plaza

import fgslam
from fgslam.errors import FgslamWarning, InputError, NoEstimateError
from fgslam.formats.trajectory import read_trajectory
from fgslam.graphs import solve

example = gtsam.findExampleDataFile
NOISE = "100 0 0 100 0 100"


def write(tmp_path, *lines):
    (tmp_path / "graph").write_text("\n".join(lines))
    return tmp_path / "graph"


def step(first, second):
    return f"EDGE_SE2 {first} {second} 1 0 0 {NOISE}"


@pytest.mark.filterwarnings("ignore:.*without a measurement")
@pytest.mark.parametrize(
    ("name", "init", "optimum"),
    [
        ("sphere2500.g2o", "auto", 675.70),
        ("parking-garage.g2o", "auto", 0.6342),
        ("smallGrid3D.g2o", "auto", 517.93),
        ("intel.g2o", "auto", 22.50),
        ("manhattan.g2o", "auto", 1774.52),
        ("kitti_00.g2o", "auto", 49.16),
        ("input_INTEL_g2o.g2o", "auto", 107.92),
        ("input_INTEL_g2o.g2o", "file", 107.92),
        ("kimera_rpgo_unordered.g2o", "auto", 0.05799),
        ("plaza2.pyfg", "odometry", 727.06),
        ("single_drone.pyfg", "odometry", 8.246),
    ],
)
def test_public_graphs_reach_their_optima(shared_data, name, init, optimum):
    summary = solve(shared_data / "graphs" / name, init=init).summary
    assert summary["converged"] and summary["final_error"] == pytest.approx(optimum, rel=0.005)


@pytest.mark.parametrize("incremental", [False, True])
@pytest.mark.filterwarnings("ignore:.*times the stated noise")
def test_a_start_from_odometry_owes_nothing_to_the_files_values(tmp_path, incremental):
    lines = Path(example("goats_16.pyfg")).read_text().splitlines()
    bare = write(tmp_path, *(line for line in lines if not line.startswith("VERTEX")))
    first, second = (solve(path, init="odometry", incremental=incremental) for path in (example("goats_16.pyfg"), bare))
    assert first.values.equals(second.values, 1e-12)


@pytest.mark.filterwarnings("ignore:.*times the stated noise")
def test_values_that_lead_to_a_poor_minimum_are_dropped():
    path = example("goats_16.pyfg")
    assert solve(path).summary["final_error"] < solve(path, init="file").summary["final_error"] / 2


@pytest.mark.parametrize("name", ["pose3example-grid.txt", "example.graph", "known_landmark_localization_20.g2o"])
def test_every_start_and_the_incremental_solver_agree(name):
    batch = solve(example(name))
    for options in {"init": "odometry"}, {"init": "chordal"}, {"init": "odometry", "incremental": True}:
        other = solve(example(name), **options)
        assert other.summary["final_error"] == pytest.approx(batch.summary["final_error"], rel=1e-4)
    assert other.online.keys() == other.problem.poses.keys()


def test_online_estimates_know_nothing_of_later_measurements(tmp_path):
    solution = solve(write(tmp_path, step(0, 1), step(1, 2), f"EDGE_SE2 0 2 2.3 0 0 {NOISE}"), incremental=True)
    assert [pose.x() for pose in solution.online.values()] == pytest.approx([0, 1, 2.2])
    assert solution.values.atPose2(1).x() == pytest.approx(1.1)


def test_false_loops_are_rejected_and_listed(shared_data, tmp_path, cli):
    clean = shared_data / "graphs" / "intel.g2o"
    false = add_false_loops(clean, tmp_path / "spoilt.g2o")
    outcome = cli("solve", tmp_path / "spoilt.g2o", "-o", tmp_path, "--robust", "--no-marginals")
    assert [entry["line"] for entry in json.loads((tmp_path / "summary.json").read_text())["rejected"]] == false
    assert f"rejected line {false[0]}:" in outcome.out
    assert np.allclose(read_trajectory(tmp_path / "trajectory.tum").poses, solve(clean).trajectory().poses, atol=0.01)
    assert solve(tmp_path / "solution.g2o").summary["initial_error"] == pytest.approx(22.50, rel=0.005)


def test_a_wrong_sighting_is_rejected(tmp_path):
    sightings = [f"EDGE_SE2_XY {pose} 9 {-pose} {8 if pose == 2 else 3} 100 0 100" for pose in range(5)]
    solution = solve(write(tmp_path, *sightings, *(step(pose, pose + 1) for pose in range(4))), robust=True)
    assert solution.summary["rejected"] == [{"line": 3, "vertices": ["2", "9"]}]
    assert np.allclose(solution.values.atPoint2(gtsam.symbol("l", 9)), [0, 3])


def test_raw_plaza_ranges_read_seven_percent_long(tmp_path):
    write_raw_plaza(tmp_path / "plaza.pyfg")
    assert solve(tmp_path / "plaza.pyfg", range_scale=True).summary["range_scale"] == pytest.approx(1.07, abs=0.005)


@pytest.mark.parametrize(
    ("name", "axes"), [("known_landmark_localization_20.g2o", range(6)), ("example.graph", [3, 4, 2])]
)
def test_the_saved_map_has_gtsams_marginals(tmp_path, cli, name, axes):
    assert cli("solve", example(name), "-o", tmp_path).code == 0
    solution, result = solve(example(name)), fgslam.load(tmp_path)
    expected = gtsam.Marginals(solution.graph, solution.values)
    for key, covariance in solution.marginals().items():
        assert np.allclose(covariance, expected.marginalCovariance(key), rtol=1e-5, atol=1e-10)
    rows = [*axes, *(6 + axis for axis in axes)]
    joint = expected.jointMarginalCovariance([3, 15]).fullMatrix()
    assert np.allclose(result.joint_covariance([3, 15])[np.ix_(rows, rows)], joint, rtol=1e-5, atol=1e-10)
    assert np.allclose(result.pose(15).mean.matrix(), solution.trajectory().poses[15])
    key, size = max(solution.problem.points), solution.problem.dimension
    landmark = result.landmarks().point(int(solution.problem.name(key)))
    assert np.allclose(landmark.covariance[:size, :size], expected.marginalCovariance(key), rtol=1e-5)


def test_a_bundle_adjustment_has_marginals_despite_its_free_scale_and_a_point_seen_once(tmp_path):
    rng = np.random.default_rng(0)
    points, shifts = rng.uniform(-2, 2, (31, 3)) - [0, 0, 6], rng.normal(size=(4, 3))
    turns = rng.normal(0, 0.2, (4, 3))
    seen = [
        (c, p, gtsam.Rot3.Expmap(turns[c]).rotate(points[p]) + shifts[c])
        for c in range(4)
        for p in range(30 + (c == 0))
    ]
    numbers = np.append(np.c_[turns, shifts, np.tile([500, 0, 0], (4, 1))], points + rng.normal(0, 0.01, points.shape))
    observations = [f"{c} {p} {-500 * x / z} {-500 * y / z}" for c, p, (x, y, z) in seen]
    solution = solve(write(tmp_path, f"4 31 {len(seen)}", *observations, *map(str, numbers)))
    with pytest.warns(FgslamWarning, match="no covariance: 30$"):
        result = solution.result
    assert solution.summary["final_error"] < 1e-6 and len(result.landmarks()) == 30 and not result.gauge()["metric"]
    assert np.allclose(result.pose(2).covariance, solution.marginals()[2][:6, :6])
    assert 1e-4 < result.pose(2).sigmas.max() < 1


def test_unconnected_parts_and_lone_vertices_are_reported(tmp_path):
    path = write(tmp_path, step(1, 2), step(5, 6), "VERTEX_SE2 8 1 2 3")
    with pytest.warns(FgslamWarning, match="2 unconnected parts.* 1, 5"), pytest.warns(match="no estimate: 8"):
        solution = solve(path)
    assert np.allclose(solution.result.relative(5, 6).mean.translation(), [1, 0, 0])
    with pytest.raises(NoEstimateError, match="segments"):
        solution.result.relative(1, 6)
    with pytest.raises(NoEstimateError, match="nothing measures it"):
        solution.result.pose(8)


@pytest.mark.parametrize(
    "holding",
    [
        [f"EDGE_PRIOR_SE2 1 5 1 {np.pi / 2} {NOISE}"],
        ["EDGE_PRIOR_SE2_XY 0 5 0 1 0 1", "EDGE_PRIOR_SE2_XY 2 5 2 1 0 1"],
        [f"VERTEX_SE2 1 5 1 {np.pi / 2}", "FIX 1"],
        [
            "EDGE_SE2_XY 0 7 0 1 1 0 1",
            "EDGE_SE2_XY 2 8 0 1 1 0 1",
            "EDGE_PRIOR_XY 7 4 0 1 0 1",
            "EDGE_PRIOR_XY 8 4 2 1 0 1",
        ],
    ],
)
@pytest.mark.parametrize("incremental", [False, True])
def test_priors_set_the_frame(tmp_path, holding, incremental):
    solution = solve(write(tmp_path, step(0, 1), step(1, 2), *holding), incremental=incremental)
    assert solution.values.atPose2(0).equals(gtsam.Pose2(5, 0, np.pi / 2), 1e-5)


def test_one_position_leaves_the_heading_free(tmp_path):
    with pytest.warns(FgslamWarning, match="rotation of the map free"):
        solution = solve(write(tmp_path, step(0, 1), "EDGE_PRIOR_SE2_XY 0 5 3 1 0 1"))
    assert np.allclose(solution.values.atPose2(0).translation(), [5, 3], atol=1e-3)


def test_pyfg_keeps_its_times(tmp_path):
    robot = (
        "VERTEX_SE2 10.5 {0}0 0 {1} 0\nVERTEX_SE2 11.25 {0}1 1 {1} 0\nEDGE_SE2 11.25 {0}0 {0}1 1 0 0 1 0 0 1 0 1".format
    )
    solve(write(tmp_path, robot("A", 0))).save(tmp_path)
    assert read_trajectory(tmp_path / "trajectory.tum").times.tolist() == [10.5, 11.25]
    with pytest.warns(FgslamWarning, match="counts frames"):
        solve(write(tmp_path, robot("A", 0), robot("B", 2), "EDGE_SE2 11 A0 B0 0 2 0 1 0 0 1 0 1")).save(tmp_path)
    assert read_trajectory(tmp_path / "trajectory_B.tum").times.tolist() == [10.5, 11.25]


def test_a_solve_that_is_cut_short_says_so(tmp_path, cli):
    outcome = cli("solve", example("example.graph"), "-o", tmp_path, "--max-iterations", 1)
    assert outcome.code == 1 and "did not converge" in outcome.err
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False


def test_no_marginals_of_an_earlier_solve_are_left(tmp_path):
    solve(example("pose2example.txt")).save(tmp_path)
    with pytest.warns(FgslamWarning, match="there are no marginals"):
        solve(example("dubrovnik-3-7-pre.txt")).save(tmp_path)
    assert not (tmp_path / "map.fgslam").exists() and len(read_trajectory(tmp_path / "trajectory.tum").times) == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"init": "best"}, "one of auto"),
        ({"init": "file"}, "no value for pose 0"),
        ({"range_scale": True}, "no ranges"),
    ],
)
def test_options_that_do_not_apply(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(write(tmp_path, step(0, 1)), **options)
