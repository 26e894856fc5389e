"""A graph file in memory, whatever its format."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import gtsam
import numpy as np

from fgslam.errors import FgslamWarning
from fgslam.factors.range import Beacon, End

NAMES_IN_A_MESSAGE = 5
POINTS = gtsam.symbol("l", 0)


class Kind(Enum):
    """What a measurement's `value` is."""

    MOTION = "the matrix first_T_second"
    OBSERVATION = "a point in the frame of a pose"
    PROJECTION = "a pixel"
    RANGE = "a distance"
    POSE = "the matrix world_T_pose"
    POSITION = "the place of a point or a pose in the world"


class Measurement(NamedTuple):
    kind: Kind
    keys: tuple[int, ...]
    value: np.ndarray
    information: np.ndarray  # in GTSAM's order
    factor: gtsam.NoiseModelFactor
    line: int

    @property
    def is_odometry(self) -> bool:
        return self.kind is Kind.MOTION and abs(self.keys[0] - self.keys[1]) == 1


# Writes values in the input's format into a folder, leaving out the measurements on some lines.
Writer = Callable[[gtsam.Values, set[int], Path], None]


@dataclass
class Problem:
    """`poses` and `points` map keys to the file's names for them. `values` has those values that the file states."""

    path: Path
    format: str
    dimension: int
    write: Writer
    poses: dict[int, str] = field(default_factory=dict)
    points: dict[int, str] = field(default_factory=dict)
    values: dict[int, Any] = field(default_factory=dict)
    times: dict[int, float] = field(default_factory=dict)
    fixed: list[int] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    skipped_lines: list[int] = field(default_factory=list)

    @property
    def has_cameras(self) -> bool:
        """Whether each pose comes with intrinsics in one variable, and the scale of the world is free."""
        return self.format == "bal"

    def of_kind(self, *kinds: Kind) -> list[Measurement]:
        return [measurement for measurement in self.measurements if measurement.kind in kinds]

    def name(self, key: int) -> str:
        return self.poses.get(key) or self.points[key]

    def at(self, values: gtsam.Values, key: int) -> Any:
        """The value of a pose, a camera or a point."""
        if key in self.points:
            return values.atVector(key)
        if self.has_cameras:
            return values.atPinholeCameraCal3Bundler(key)
        return values.atPose2(key) if self.dimension == 2 else values.atPose3(key)

    def pose_matrix(self, values: gtsam.Values, key: int) -> np.ndarray:
        return in_space(self.at(values, key)).matrix()

    def warn(self, cause: str, items: Sequence[object] = ()) -> None:
        """Warns of `cause`, followed by the first few lines or names that it concerns."""
        more = f" and {len(items) - NAMES_IN_A_MESSAGE:,} more" if len(items) > NAMES_IN_A_MESSAGE else ""
        listed = ", ".join(map(str, items[:NAMES_IN_A_MESSAGE]))
        warnings.warn(f"{self.path}: {cause} {listed}{more}".rstrip(), FgslamWarning, stacklevel=2)


def point_key(number: int) -> int:
    """Points are numbered apart from poses in many files. Numbers that are GTSAM symbols already stay as they are."""
    return number if number >> 56 else POINTS + number


def range_ends(problem: Problem, keys: tuple[int, ...]) -> tuple[End, End]:
    first, second = (Beacon(key) if key in problem.points else key for key in keys)
    return (second, first) if isinstance(first, Beacon) else (first, second)


def position(value: Any) -> np.ndarray:
    """Of a point, a pose or a camera."""
    if isinstance(value, gtsam.PinholeCameraCal3Bundler):
        return value.pose().translation()
    return value if isinstance(value, np.ndarray) else value.translation()


def in_space(value: Any) -> gtsam.Pose3:
    """The pose of a camera, or a 2D pose in the plane z = 0."""
    if isinstance(value, gtsam.PinholeCameraCal3Bundler):
        return value.pose()
    return gtsam.Pose3(value) if isinstance(value, gtsam.Pose2) else value


def to_pose(matrix: np.ndarray) -> gtsam.Pose2 | gtsam.Pose3:
    """From (3, 3) or (4, 4)."""
    if len(matrix) == 4:
        return gtsam.Pose3(matrix)
    (cos, _, x), (sin, _, y), _ = matrix.tolist()
    return gtsam.Pose2(x, y, math.atan2(sin, cos))


def to_values(values: dict[int, Any]) -> gtsam.Values:
    result = gtsam.Values()
    for key, value in values.items():
        result.insert(key, value)
    return result


def to_graph(factors: Iterable[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def connected(keys: Iterable[int], measurements: Iterable[Measurement]) -> list[list[int]]:
    """The groups of keys that the measurements join. Groups and their keys keep the order given."""
    leader = {key: key for key in keys}

    def find(key: int) -> int:
        while leader[key] != key:
            leader[key] = leader[leader[key]]
            key = leader[key]
        return key

    for measurement in measurements:
        leader[find(measurement.keys[-1])] = find(measurement.keys[0])
    groups: dict[int, list[int]] = {}
    for key in leader:
        groups.setdefault(find(key), []).append(key)
    return list(groups.values())
