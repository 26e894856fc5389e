"""Plain images: one camera's, or left and right, or colour and depth, told apart by folder or by file name."""

from __future__ import annotations

import re
from collections.abc import Generator
from functools import partial
from pathlib import Path

from fgslam.calibration import find_calibration
from fgslam.errors import InputError
from fgslam.recordings.image_files import file_picture, is_image, list_images
from fgslam.recordings.source import Picture, Shot, Source
from fgslam.recordings.timing import SECOND_PICTURE, Stream, assumed_times, numbered, paired_shots, read_times, stamped
from fgslam.recordings.truth import truth_in
from fgslam.recordings.video import videos_in

PAIRS = (
    ("left", "right", "stereo"),
    ("cam0", "cam1", "stereo"),
    *((colour, "depth", "rgbd") for colour in ("rgb", "color", "colour")),
)
SINGLES = ("images", *(first for first, _, _ in PAIRS))
LAYOUTS = {"mono": "images", "stereo": "left and right images", "rgbd": "colour and depth images"}
STRAY_IMAGES = 10  # so few beside a video are thumbnails


def find(root: Path) -> Source | None:
    first, second, mode = _in_subfolders(root) or _in_one_folder(root)
    if not first:
        return None
    stream = _timed(first, root)
    if not second:
        shots = partial(paired_shots, stream)
    elif stamped(first) and (other := stamped(second)) and not (root / "times.txt").is_file():
        shots = partial(paired_shots, stream, other, mode)
    else:
        shots = partial(_shots_with_partners, stream, _partners(stream.files, second), mode)
    return Source(
        layout=LAYOUTS[mode],
        mode=mode,
        count=len(stream.files),
        shots=shots,
        rig=partial(find_calibration, root),
        truth=partial(truth_in, root, stream.times),
    )


def _in_subfolders(root: Path) -> tuple[list[Path], list[Path], str] | None:
    folders = {folder.name.lower(): folder for folder in root.iterdir() if folder.is_dir()}
    for first, second, mode in PAIRS:
        if first in folders and second in folders:
            return list_images(folders[first]), list_images(folders[second]), mode
    return next(((list_images(folders[name]), [], "mono") for name in SINGLES if name in folders), None)


def _in_one_folder(root: Path) -> tuple[list[Path], list[Path], str]:
    files = list_images(root) if any(map(is_image, root.iterdir())) else []
    if len(files) < STRAY_IMAGES and videos_in(root):
        return [], [], "mono"
    for *words, mode in PAIRS:
        first, second = ([file for file in files if word in file.stem.lower()] for word in words)
        if first and second and set(first).isdisjoint(second):
            return first, second, mode
    return files, [], "mono"


def _timed(files: list[Path], root: Path) -> Stream:
    times_file = root / "times.txt"
    if times_file.is_file():
        return numbered(files, read_times(times_file), times_file)
    return stamped(files) or Stream(assumed_times(len(files), root), files)


def _partners(first: list[Path], second: list[Path]) -> list[Path | None]:
    """By the last number in the name, so that one missing file shifts nothing; failing that, in order."""
    by_number = {_last_number(file): file for file in second}
    partners = [by_number.get(_last_number(file)) for file in first]
    if len(by_number) == len(second) and 2 * sum(map(bool, partners)) >= min(len(first), len(second)):
        return partners
    if len(first) != len(second):
        cause = f"its {len(second)} images cannot be paired by name with the {len(first)} in {first[0].parent}"
        raise InputError(cause, second[0].parent)
    return list(second)


def _last_number(file: Path) -> int | None:
    numbers = re.findall(r"[0-9]+", file.stem)
    return int(numbers[-1]) if numbers else None


def _shots_with_partners(first: Stream, partners: list[Path | None], mode: str) -> Generator[Shot]:
    for shot, file, partner in zip(paired_shots(first), first.files, partners, strict=True):
        missing = Picture.missing(str(file), f"its {SECOND_PICTURE[mode]} image is missing")
        yield shot._replace(second=file_picture(partner, depth=mode == "rgbd") if partner else missing)
