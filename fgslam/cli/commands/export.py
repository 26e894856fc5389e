"""fgslam export: a result in the format of another program."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[Path, typer.Argument(help="An output folder, or the saved map in it.")],
    format: Annotated[str, typer.Option(help="tum, kitti, euroc, ply, dense, colmap or g2o.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write; for colmap, the folder.")],
    segment: Annotated[int | None, typer.Option(help="Export only this segment.")] = None,
) -> None:
    """Write a result as a trajectory, a point cloud, a COLMAP model or a pose graph."""
    from fgslam.result import load

    load(out).export(format.lower(), output, segment)
    typer.echo(f"wrote {output}")
