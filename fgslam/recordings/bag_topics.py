"""Picks a bag's image and camera_info topics by their customary names."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from fgslam.errors import FgslamWarning, InputError

LEFT_AND_RIGHT = (("left", "right"), ("cam0", "cam1"), ("infra1", "infra2"), ("fisheye1", "fisheye2"))
TRANSPORT = re.compile(r"/compressed(Depth)?$")
REGISTERED = re.compile("registered|aligned")
COLOUR = re.compile("rgb|colou?r")


class Choice(NamedTuple):
    mode: str
    topics: tuple[str, ...]  # the first camera's, then the right or depth topic


def choose(images: Collection[str], mode: str | None, named: Sequence[str], bag: Path) -> Choice:
    """The topics that the user `named`; otherwise the best for `mode`, or for the most that the bag offers."""
    listing = f"its image topics are {', '.join(sorted(images))}" if images else "it has no image topics"
    if named:
        if len(named) > 2 or len(set(named)) < len(named) or not set(named) <= set(images):
            raise InputError(f"name one or two of the bag's topics, not {', '.join(named)}: {listing}", bag)
        return Choice("mono" if len(named) == 1 else "rgbd" if is_depth(named[1]) else "stereo", tuple(named))
    choices = _choices(images)
    if not choices:
        raise InputError(f"the bag holds no camera's images: {listing}", bag)
    best = next((choice for choice in choices if choice.mode == mode), choices[0])
    cameras = {_namespace(choice.topics[0]) for choice in choices if choice.mode == best.mode}
    if len(cameras) > 1:
        message = f"{bag}: reading {' and '.join(best.topics)}; --topic picks another camera ({listing})"
        warnings.warn(message, FgslamWarning, stacklevel=2)
    return best


def info_topic(image: str, infos: Collection[str]) -> str | None:
    beside = (f"{_namespace(image)}/camera_info", f"{TRANSPORT.sub('', image)}/camera_info", "/camera_info")
    return next((info for name in beside for info in infos if info.lstrip("/") == name.lstrip("/")), None)


def is_depth(topic: str) -> bool:
    return "depth" in topic.lower().replace("depth_camera", "").replace("depthai", "")


def is_rectified(topic: str) -> bool:
    return re.search(r"(?<![a-z])rect", topic) is not None


def _namespace(topic: str) -> str:
    return TRANSPORT.sub("", topic).rpartition("/")[0]


def _choices(images: Collection[str]) -> list[Choice]:
    """Every way to read the bag, best first."""
    cameras = sorted((topic for topic in images if not is_depth(topic)), key=_preference)
    depths = sorted(filter(is_depth, images), key=lambda topic: (not REGISTERED.search(topic), _preference(topic)))
    pairs = [(topic, topic.replace(*sides)) for topic in cameras for sides in LEFT_AND_RIGHT]
    pairs = [(left, right) for left, right in pairs if left != right and right in images]
    lefts = [topic for topic in cameras if topic not in {right for _, right in pairs}]
    colours = [topic for topic in lefts if COLOUR.search(topic)] or lefts
    return [
        *(Choice("stereo", pair) for pair in pairs),
        *(Choice("rgbd", (colour, depth)) for depth in depths for colour in colours),
        *(Choice("mono", (topic,)) for topic in lefts),
    ]


def _preference(topic: str) -> tuple[bool, bool, str]:
    return TRANSPORT.search(topic) is not None, not is_rectified(topic), topic
