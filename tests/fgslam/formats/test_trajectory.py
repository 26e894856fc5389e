import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgslam.errors import FgslamWarning, InputError
from fgslam.formats.stamps import units_per_second
from fgslam.formats.trajectory import FORMATS, Trajectory, read_trajectory, write_trajectory

QUARTER_TURN = np.array([[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]])
Q = "0.70710678"


def random_trajectory(seed, start=1.4e9):
    random = np.random.default_rng(seed)
    poses = [gtsam.Pose3.Expmap(tangent).matrix() for tangent in random.normal(0, 3, (6, 6))]
    return Trajectory(start + np.cumsum(random.uniform(0.01, 1, 6)), np.array(poses))


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "poses.txt").write_bytes(text.encode(encoding))
    return read_trajectory(tmp_path / "poses.txt", **options)


@pytest.mark.parametrize("format", FORMATS)
@given(seed=st.integers(0, 1000), start=st.sampled_from([0.0, 1.4e9]))
def test_what_is_written_is_read_back(tmp_path_factory, format, seed, start):
    path, written = tmp_path_factory.getbasetemp() / "round trip", random_trajectory(seed, start)
    write_trajectory(written, path, format)
    times, poses = read_trajectory(path, written.times if format == "kitti" else None)
    np.testing.assert_allclose(times, written.times, rtol=0, atol=1e-6)
    np.testing.assert_allclose(poses, written.poses, atol=1e-8)


@pytest.mark.parametrize("format", FORMATS)
def test_evo_reads_what_is_written(tmp_path, format):
    evo = pytest.importorskip("evo.tools.file_interface")
    readers = {"tum": evo.read_tum_trajectory_file, "kitti": evo.read_kitti_poses_file}
    written = random_trajectory(0)
    write_trajectory(written, tmp_path / "out", format)
    theirs = readers.get(format, evo.read_euroc_csv_trajectory)(tmp_path / "out")
    assert theirs.check()[0]
    np.testing.assert_allclose(theirs.poses_se3, written.poses, atol=1e-8)
    if format != "kitti":
        np.testing.assert_allclose(theirs.timestamps, written.times, rtol=0, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"2.5 1 2 3 0 0 {Q} {Q}",
        f"My run\r\n\r\n2.5\t1\t2\t3\t0\t0\t{Q}\t{Q}\r\n",
        f"2.5;1;2;3;0;0;{Q};{Q}".replace(".", ","),
        f"QW,QX,QY,QZ,X,Y,Z,Time,Tracks\n{Q},0,0,{Q},1,2,3,2.5,400",
        f"#timestamp [ns],p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z\n2500000000,1,2,3,{Q},0,0,{Q}",
        f"2500000000,1,2,3,{Q},0,0,{Q}" + ",0" * 9,
    ],
)
def test_one_pose_however_it_is_spelled(tmp_path, text, encoding):
    times, poses = read(tmp_path, text, encoding)
    assert times.tolist() == [2.5]
    np.testing.assert_allclose(poses[0], QUARTER_TURN, atol=1e-7)


@pytest.mark.parametrize("line", [f"1400000000000000000,1,2,3,{Q},0,0,{Q}", f"1400000000000000000 1 2 3 0 0 {Q} {Q}"])
def test_nanoseconds_without_a_header_warn_of_the_order_taken(tmp_path, line):
    with pytest.warns(FgslamWarning, match="quaternion"):
        times, poses = read(tmp_path, line)
    assert times[0] == 1.4e9
    np.testing.assert_allclose(poses[0], QUARTER_TURN, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("1 2 3", ":1: expected 8"),
        ("2 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1", ":2: time runs backwards"),
        ("1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0", ":2: the quaternion"),
        ("1 0 0 0 0 1 0 0 0 0 -1 0", ":1: .*rotation"),
        ("1 0 0 nan 0 0 0 1", ":1: .*finite"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_kitti_poses_must_match_their_times(tmp_path):
    with pytest.raises(InputError, match="1 poses for 2 times"):
        read(tmp_path, "1 0 0 0 0 1 0 0 0 0 1 0", times=np.arange(2))


@pytest.mark.parametrize(("start", "units"), [(0, 1), (1.4e9, 1), (1.4e9, 1e3), (1.4e9, 1e6), (1.4e9, 1e9), (500, 1e9)])
def test_the_unit_of_stamps_is_recognised(start, units):
    assert units_per_second((start + np.arange(5) / 30) * units) == units
