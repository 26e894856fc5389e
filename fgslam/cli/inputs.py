"""The options that name a recording, for every command that reads one."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fgslam.errors import InputError

if TYPE_CHECKING:
    from fgslam.recordings import Recording

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A folder, a video, a ROS bag, or a camera's number or device.")
]
Calib = Annotated[
    Path | None, typer.Option("--calib", metavar="FILE", help="The calibration, in place of the recording's own.")
]
Intrinsics = Annotated[
    str | None, typer.Option("--intrinsics", metavar="FX,FY,CX,CY", help="A camera without distortion, in pixels.")
]
Fov = Annotated[
    float | None,
    typer.Option("--fov", metavar="DEGREES", help="The field of view across the width, if there is no calibration."),
]
Mode = Annotated[
    str | None, typer.Option("--mode", metavar="mono|stereo|rgbd", help="By default, the most that the input offers.")
]
DepthScale = Annotated[
    float | None, typer.Option("--depth-scale", metavar="UNITS", help="Units of integer depth in a metre.")
]
Topics = Annotated[
    list[str] | None,
    typer.Option("--topic", metavar="TOPIC", help="A bag's image topic; give it again for the right or depth topic."),
]
Start = Annotated[int, typer.Option("--start", metavar="N", help="The first frame to read, counting from 0.")]
Stop = Annotated[int | None, typer.Option("--stop", metavar="N", help="Stop before this frame.")]
Step = Annotated[int, typer.Option("--step", metavar="N", help="Read every Nth frame.")]


def open_input(
    path: Path,
    *,
    calib: Path | None = None,
    intrinsics: str | None = None,
    fov: float | None = None,
    mode: str | None = None,
    depth_scale: float | None = None,
    topics: list[str] | None = None,
    start: int = 0,
    stop: int | None = None,
    step: int = 1,
) -> Recording:
    """The recording that the options describe. It has not been through `check_recording`."""
    if sum(option is not None for option in (calib, intrinsics, fov)) > 1:
        raise InputError("give only one of --calib, --intrinsics and --fov")
    # Our own message names the cause; these would print theirs beside it.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")

    from fgslam.calibration import parse_intrinsics
    from fgslam.recordings import open_recording

    return open_recording(
        path,
        calib=calib if intrinsics is None else parse_intrinsics(intrinsics),
        mode=mode,
        fov=fov,
        depth_scale=depth_scale,
        topics=topics or (),
        start=start,
        stop=stop,
        step=step,
    )
