"""One camera: start-up, statuses, and the scale."""

import numpy as np
import pytest
from support.runs import ate, blacked_out, feed, in_gauge, run, tracks

import fgslam
from fgslam.simulator import ImageSimulator, paths, scenes


def filmed(path, scene=None, **settings):
    return ImageSimulator(scene=scene or scenes.room(), path=path, mode="mono", **settings)


def test_thirty_copies_of_one_frame_invent_nothing():
    simulator = filmed(paths.still(1))
    slam, (frame,) = fgslam.Slam(simulator.rig, "mono"), simulator
    estimates = [slam.track(index / 10, frame.image) for index in range(30)]
    assert {estimate.status for estimate in estimates[1:]} == {"stationary"}
    assert slam.finish().summary["posed"] == 0
    with pytest.raises(fgslam.NoEstimateError, match="stands still"):
        slam.pose(29)


def test_a_camera_that_only_turns_says_so():
    result = run(filmed(paths.turn(40, 0.03), noise=2.0)).finish()
    assert {frame.status for frame in result.frames[1:]} == {"rotating"}
    assert result.summary["posed"] == 0


@pytest.mark.parametrize("path", [paths.sideways, paths.forward, paths.backward])
def test_every_direction_starts_a_map_and_poses_the_frames_that_waited(path):
    simulator = filmed(paths.chain(paths.still(4), path(25, 0.04)), noise=2.0)
    slam = fgslam.Slam(simulator.rig, "mono")
    assert feed(slam, simulator)[4].pose is None
    result = slam.finish()
    assert result.summary["posed"] == len(simulator)
    last, truth = result.pose(len(simulator) - 1).mean.translation(), in_gauge(result, simulator.path)[-1, :3, 3]
    assert np.linalg.norm(last - truth) < 0.03 * np.linalg.norm(truth)
    assert result.summary["gauges"][0]["unit"].startswith("arbitrary: frame 0 and frame")


def test_a_plane_starts_a_map():
    simulator = filmed(paths.sideways(20, 0.04), scenes.plane(3.0), noise=2.0)
    result = run(simulator).finish()
    assert result.summary["posed"] == 20
    assert ate(result, simulator) < 0.003


def test_a_wall_passed_at_an_angle_starts_a_map_though_two_views_are_ambiguous():
    simulator = filmed(paths.loop(150, laps=1.15)[8:28], scenes.room(), noise=1.5)
    result = run(simulator).finish()
    assert result.summary["posed"] == 20
    assert ate(result, simulator) < 0.01


@pytest.mark.parametrize("start", [16, 40, 72])
def test_scale_is_handed_on_where_landmarks_soon_leave_the_view(start):
    simulator = filmed(paths.loop(130, laps=1.2)[start : start + 35], scenes.room(), noise=2.0)
    frames = list(simulator)
    for given in (frames, blacked_out(frames, range(15, 20))):
        assert ate(run(simulator, frames=given).finish(), simulator) < 0.006


def test_scale_is_carried_through_a_stop_and_a_turn_on_the_spot():
    path = paths.chain(paths.sideways(20, 0.1), paths.still(15), paths.turn(15, 0.04), paths.sideways(20, 0.1))
    result = run(tracks(path, "mono", noise=0.3)).finish()
    positions = result.trajectory().poses[:, :3, 3]
    assert len(positions) == len(path)
    assert {frame.status for frame in result.frames[21:33]} == {"stationary"}
    assert {frame.status for frame in result.frames[35:47]} == {"rotating"}
    before, paused, after = np.linalg.norm(positions[[19, 47, -1]] - positions[[0, 19, 47]], axis=1)
    assert paused < 0.005 * before
    assert after == pytest.approx(before, rel=0.02)


def test_a_turn_that_leaves_every_landmark_behind_keeps_one_map():
    path = paths.chain(paths.sideways(15, 0.1), paths.turn(50, 0.04), paths.sideways(20, 0.1))
    result = run(tracks(path, "mono", noise=0.3)).finish()
    assert (result.summary["posed"], result.summary["segments"]) == (len(path), 1)
    travelled, turned = result.relative(0, 14), result.relative(14, 63)
    assert np.linalg.norm(turned.mean.translation()) < 0.05 * np.linalg.norm(travelled.mean.translation())
    after = result.relative(63, 82)
    assert after.sigmas[3] > 0.05 * after.mean.x()
    miss = after.mean.x() - travelled.mean.x() * 19 / 14
    assert abs(miss) < 3 * after.sigmas[3], "the scale beyond the turn is a guess, and must say so"


@pytest.mark.parametrize("estimator", ["lifted", "zhang-tomasi", "soatto-brockett"])
def test_the_other_estimators_serve_too(estimator):
    simulator = tracks(paths.wander(15, 0.2), "mono")
    assert ate(run(simulator, {"mono_estimator": estimator}).finish(), simulator) < 0.01
