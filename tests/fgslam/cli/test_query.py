import json

import numpy as np
import pytest
from support.rendered_runs import FRAMES, finished

import fgslam


@pytest.fixture
def ask(cli):
    return lambda *options, folder=None: json.loads(cli("query", folder or finished(), "--json", *options).out)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--frame", 9], lambda result: result.pose(9)),
        (["--frame", 9, "--textbook"], lambda result: result.pose(9, textbook=True)),
        (["--frame", 9, "--relative-to", 0], lambda result: result.relative(0, 9)),
        (["--frame", 0, "--relative-to", 4], lambda result: result.relative(4, 0)),
        (["--time", 0.45], lambda result: result.pose_at(0.45)),
    ],
)
def test_json_is_the_librarys_answer(ask, options, expected):
    answer, pose = ask(*options), expected(fgslam.load(finished()))
    assert np.array_equal(answer["position"], pose.mean.translation())
    assert np.array_equal(answer["covariance"], pose.covariance)
    assert answer["order"] == ["rx", "ry", "rz", "tx", "ty", "tz"] and answer["gauge"]["metric"]


def test_ros_has_x_forward_and_translation_first(ask):
    pose, answer = fgslam.load(finished()).pose(9), ask("--frame", 9, "--ros")
    right, down, forward = pose.mean.translation()
    assert np.allclose(answer["position"], [forward, -right, -down])
    assert np.allclose(answer["sigmas"][:3], pose.position.sigmas[[2, 0, 1]], atol=0)


def test_landmarks_are_listed_and_answered(ask):
    id = ask()["landmarks"][5]
    point, answer, ros = (
        fgslam.load(finished()).landmarks().point(id),
        ask("--landmark", id),
        ask("--landmark", id, "--ros"),
    )
    assert np.array_equal(answer["covariance"], point.covariance)
    assert np.allclose(ros["position"], point.mean[[2, 0, 1]] * (1, -1, -1))
    assert np.allclose(ros["sigmas"], point.sigmas[[2, 0, 1]], atol=0)


def test_the_table_has_metres_degrees_and_conventions(cli, ask):
    out = cli("query", finished(), "--frame", 9).out
    shown = [[float(cell) for cell in line.split()[1:]] for line in out.splitlines() if line.startswith("  sigma")]
    sigmas = fgslam.load(finished()).pose(9).sigmas
    assert np.allclose(shown, [sigmas[3:], np.degrees(sigmas[:3])], atol=1e-6)
    assert all(text in out for text in ("position (m)", "z forward", "Exp(xi)", "the camera at frame 0"))
    assert "position (m)" in cli("query", finished(), "--landmark", ask()["landmarks"][0]).out
    assert f"0 to {FRAMES - 1}" in cli("query", finished()).out


def test_one_camera_has_no_metres(cli):
    out = cli("query", finished("mono"), "--frame", FRAMES - 1).out
    assert "position (map units)" in out and "arbitrary" in out


def test_a_solved_graph_is_answered_on_its_own_axes(cli, ask, tmp_path):
    (tmp_path / "two.g2o").write_text("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1 0 0\nEDGE_SE2 0 1 1 0 0 100 0 0 25 0 400\n")
    assert cli("solve", tmp_path / "two.g2o", "-o", tmp_path / "out").code == 0
    answer = ask("--frame", 1, "--ros", folder=tmp_path / "out")
    assert np.allclose(answer["position"], [1, 0, 0])
    assert np.allclose(answer["sigmas"], [0.1, 0.2, 0, 0, 0, 0.05], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--frame", 99], "no frame 99"),
        (["--frame", -1], "no frame -1"),
        (["--time", "nan"], "no pose at"),
        (["--landmark", 10**30], "no landmark"),
        (["--frame", 1, "--time", 0], "only one"),
        (["--relative-to", 1], "goes with --frame"),
    ],
)
def test_a_question_with_no_answer(cli, options, cause):
    code, out, err = cli("query", finished(), *options)
    assert (code, out, err.count("\n")) == (2, "", 1) and cause in err
