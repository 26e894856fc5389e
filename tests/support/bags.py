"""Writes ROS 1 bags, ROS 2 bags and MCAP files."""

import shutil
from contextlib import contextmanager

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

ENCODINGS = {"uint8": "mono8", "uint16": "16UC1", "float32": "32FC1"}


class Bag:
    """Each method writes one message stamped `time` seconds."""

    def __init__(self, writer, ros1):
        self._writer, self._ros1, self._connections = writer, ros1, {}
        self._store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)

    def image(self, topic, time, image, encoding=None, padding=0, big_endian=False, delay=0.0):
        stored = image.astype(image.dtype.newbyteorder(">" if big_endian else "<"))
        rows = np.pad(stored.reshape(len(image), -1).view(np.uint8), ((0, 0), (0, padding)), constant_values=77)
        fields = {"height": image.shape[0], "width": image.shape[1], "step": rows.shape[1], "data": rows.ravel()}
        encoding = encoding or ENCODINGS[image.dtype.name]
        self._write(topic, "Image", time, delay, encoding=encoding, is_bigendian=int(big_endian), **fields)

    def compressed(self, topic, time, data, format="png"):
        self._write(topic, "CompressedImage", time, format=format, data=np.frombuffer(data, np.uint8))

    def info(self, topic, time, camera, rotation=None, projection=None):
        arrays = {
            "d": camera.distortion or np.zeros(5),
            "k": camera.matrix,
            "r": np.eye(3) if rotation is None else rotation,
            "p": camera.matrix @ np.eye(3, 4) if projection is None else projection,
        }
        fields = {key.upper() if self._ros1 else key: np.array(value, float).ravel() for key, value in arrays.items()}
        fields |= {"binning_x": 0, "binning_y": 0, "roi": self._make("sensor_msgs/msg/RegionOfInterest", *[0] * 5)}
        model = "plumb_bob" if camera.model == "radtan" else camera.model
        self._write(
            topic, "CameraInfo", time, width=camera.width, height=camera.height, distortion_model=model, **fields
        )

    def garbage(self, topic, time):
        self._writer.write(self._connections[topic], round(time * 1e9), b"\0\1\0\0garbage")

    def _make(self, kind, *values, **fields):
        return self._store.types[kind](*values, **fields)

    def _write(self, topic, name, time, delay=0.0, **fields):
        kind, nanoseconds = f"sensor_msgs/msg/{name}", round(time * 1e9)
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=self._store)
        stamp = self._make("builtin_interfaces/msg/Time", *divmod(nanoseconds, 10**9))
        header = self._make("std_msgs/msg/Header", stamp=stamp, frame_id="camera", **({"seq": 0} if self._ros1 else {}))
        serialize = self._store.serialize_ros1 if self._ros1 else self._store.serialize_cdr
        data = serialize(self._make(kind, header=header, **fields), kind)
        self._writer.write(self._connections[topic], nanoseconds + round(delay * 1e9), data)


@contextmanager
def new_bag(path):
    """A ROS 1 bag for NAME.bag, a lone file for NAME.mcap, and otherwise a ROS 2 folder."""
    if path.suffix == ".bag":
        with rosbag1.Writer(path) as writer:
            yield Bag(writer, ros1=True)
        return
    folder, mcap = path.with_suffix(""), path.suffix == ".mcap"
    storage = rosbag2.StoragePlugin.MCAP if mcap else rosbag2.StoragePlugin.SQLITE3
    with rosbag2.Writer(folder, version=9, storage_plugin=storage) as writer:
        yield Bag(writer, ros1=False)
    if mcap:
        next(folder.glob("*.mcap")).rename(path)
        shutil.rmtree(folder)


def write_bag(recording, path):
    """A stereo or RGB-D recording as a camera's driver would have published it."""
    rig, stereo = recording.rig, recording.mode == "stereo"
    first, second = ("/stereo/left", "/stereo/right") if stereo else ("/camera/rgb", "/camera/depth_registered")
    with new_bag(path) as bag:
        for frame in recording.frames():
            bag.image(f"{first}/image_raw", frame.time, frame.image)
            if stereo:
                bag.image(f"{second}/image_raw", frame.time, frame.right)
                left_turn, right_turn = _rectifying_rotations(rig.right_T_left)
                shifted = rig.camera.matrix @ np.column_stack([np.eye(3), (-rig.baseline, 0, 0)])
                bag.info(f"{first}/camera_info", frame.time, rig.camera, left_turn)
                bag.info(f"{second}/camera_info", frame.time, rig.right, right_turn, shifted)
            else:
                bag.image(f"{second}/image_raw", frame.time, frame.depth / np.float32(rig.depth_scale))
                bag.info(f"{first}/camera_info", frame.time, rig.camera)
    return path


def _rectifying_rotations(right_T_left):
    x = np.linalg.inv(right_T_left)[:3, 3]
    y = np.cross((0, 0, 1), x)
    rectified_R_left = np.array([axis / np.linalg.norm(axis) for axis in (x, y, np.cross(x, y))])
    return rectified_R_left, rectified_R_left @ right_T_left[:3, :3].T
