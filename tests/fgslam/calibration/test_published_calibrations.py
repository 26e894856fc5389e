"""Calibrations as their owners published them, against model-labelled expectations."""

import json
import shutil
import warnings

import numpy as np
import pytest

from fgslam.calibration import read_calibration
from fgslam.errors import FgslamWarning, InputError

WARNINGS = {
    "kitti_style_crlf_no_baseline_calib.txt": "not for stereo",
    "ros_plumb_bob_right.yaml": "swapped",
    "colmap_cameras_simple_radial_multi.txt": "id is 12",
}


def check_camera(camera, expected, shift=0.0):
    stated = [expected["fx"], expected["fy"], expected["cx"] - shift, expected["cy"] - shift]
    assert [camera.fx, camera.fy, camera.cx, camera.cy] == pytest.approx(stated, rel=1e-12)
    assert (camera.width, camera.height) == (expected["width"], expected["height"])
    assert camera.distortion == pytest.approx(expected["distortion"], rel=1e-9)
    assert (camera.model == "equidistant") == (expected["model"] == "equidistant")


def check_file(path, name, expected):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rig = read_calibration(path)
    assert WARNINGS[name] in str(caught[0].message) if name in WARNINGS else not caught
    check_camera(rig.camera, expected, shift=0.5 if expected["format"] == "colmap" else 0.0)
    assert (rig.baseline, rig.depth_scale) == pytest.approx((expected["baseline_m"], expected["depth_scale"]))
    is_stereo = expected["baseline_m"] and not {"baseline_is_virtual", "signed_baseline_m"} & set(expected)
    assert (rig.right is not None) == bool(is_stereo)
    if is_stereo and "right" in expected:
        check_camera(rig.right, expected["right"])
    if "unrectified" in expected:
        check_camera(rig.unrectified.camera, expected["unrectified"])
    if "colour_pair_baseline_m" in expected:
        assert read_calibration(path, colour=True).baseline == pytest.approx(expected["colour_pair_baseline_m"])


def test_every_file(shared_data):
    folder = shared_data / "calibration"
    files = json.loads((folder / "expected.json").read_text())["files"]
    assert len(files) >= 29
    for name, expected in files.items():
        if expected["model"] is None:
            with pytest.raises(InputError, match="not a camera"):
                read_calibration(folder / name)
        else:
            check_file(folder / name, name, expected)


def test_four_descriptions_of_one_pair_agree(shared_data):
    folder = shared_data / "calibration"
    reference = read_calibration(folder / "euroc")
    with pytest.warns(FgslamWarning, match="raw"):
        raw = read_calibration(folder / "orbslam2_stereo_EuRoC.yaml").for_image_size(752, 480)
    others = ("kalibr_camchain_stereo_radtan_flat.yaml", "orbslam3_stereo_EuRoC.yaml")
    for rig in (raw, *(read_calibration(folder / name) for name in others)):
        np.testing.assert_allclose(rig.right_T_left, reference.right_T_left, atol=1e-8)
        assert rig.right.distortion[:4] == reference.right.distortion


def test_a_swapped_ros_pair_is_refused(shared_data, tmp_path):
    for side in ("left", "right"):
        shutil.copy(shared_data / "calibration" / f"ros_plumb_bob_{side}.yaml", tmp_path / f"{side}.yaml")
    with pytest.raises(InputError, match="swapped"):
        read_calibration(tmp_path)
