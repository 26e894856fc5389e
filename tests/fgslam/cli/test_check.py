import pytest
from support.tiny_recordings import write, write_kitti


@pytest.fixture
def kitti(tmp_path):
    return write_kitti(tmp_path)


def facts(outcome):
    return {line[:14].strip(): line[14:] for line in outcome.out.splitlines()}


def test_check_says_what_it_found(cli, kitti):
    outcome = cli("check", kitti, "--step", 2)
    assert outcome.code == 0
    expected = {"layout": "KITTI odometry", "mode": "stereo", "frames": "3 of 64x48", "rate": "5.0 Hz"}
    assert facts(outcome).items() >= (expected | {"baseline": "0.5000 m", "ground truth": "none"}).items()


def test_intrinsics_replace_the_calibration(cli, kitti):
    assert "fx 61.00" in facts(cli("check", kitti, "--intrinsics", "61,60,32,24", "--mode", "mono"))["camera"]


def test_all_lists_the_unusable_frames(cli, kitti):
    assert cli("check", kitti, "--all").code == 0
    write(kitti / "image_1/000003.png", b"")
    outcome = cli("check", kitti, "--all")
    assert outcome.code == 2 and "1 of 5 frames" in outcome.err
    assert facts(outcome)["frame 3"].endswith("000003.png: the image file is empty")


@pytest.mark.parametrize("options", [("--fov", 70, "--intrinsics", "1,1,1,1"), ("--mode", "rgbd"), ("--start", -1)])
def test_bad_options_end_in_one_message(cli, kitti, options):
    outcome = cli("check", kitti, *options)
    assert outcome.code == 2 and outcome.err.startswith("error: ") and outcome.err.count("\n") == 1
