"""Every setting, with its default."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fgslam.errors import InputError
from fgslam.formats.safe_yaml import parse_yaml
from fgslam.formats.text import read_yaml


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class CalibrationSigmas(_Settings):
    """How far the stated calibration may be off: one sigma each, 0 for exact."""

    focal: float = Field(default=0.003, ge=0, le=1)
    """Relative."""
    aspect: float = Field(default=0.001, ge=0, le=1)
    """Of fy against fx, relative."""
    principal_point: float = Field(default=0.004, ge=0, le=1)
    """In focal lengths: 0.004 is 2 pixels at a focal length of 500."""
    radial: float = Field(default=0.005, ge=0, le=1)
    """Of the distortion coefficient k1."""
    baseline: float = Field(default=0.003, ge=0, le=1)
    """Of a stereo pair, relative."""
    depth_scale: float = Field(default=0.015, ge=0, le=1)
    """Of a depth camera, relative."""
    alignment: float = Field(default=0.0003, ge=0, le=1)
    """Radians between the two views that measure disparity: an offset of the disparity, and its tilt over the image."""
    readout: float = Field(default=0.015, ge=0, le=1)
    """Seconds that the shutter takes for one focal length of rows; 0 for a global shutter."""
    slide: float = Field(default=2.0, ge=0, le=100)
    """How far all tracks creep together per scene depth travelled, in multiples of one track's lasting error."""

    @classmethod
    def exact(cls) -> CalibrationSigmas:
        """For a simulated camera."""
        return cls.model_validate(dict.fromkeys(cls.model_fields, 0.0))


class Config(_Settings):
    """The defaults serve every mode."""

    features: int = Field(default=360, ge=50, le=20_000)
    """Cells of the grid over the image; each gets at most one new corner."""
    keyframe_parallax: float = Field(default=0.13, gt=0, le=1)
    """Mean parallax to the nearest keyframe, in radians, at which a frame becomes a keyframe."""
    track_length: int = Field(default=8, ge=2, le=16)
    """A landmark is handed to a new host after between this and twice this many keyframes."""
    mono_estimator: Literal["erl", "lifted", "zhang-tomasi", "soatto-brockett"] = "erl"
    """The motion estimator for one camera."""
    photometric: Literal["auto", "always", "never"] = "auto"
    """When keyframes are also tied by image intensities. `auto` is when corners run out."""
    loop_closure: bool = True
    """Whether to look for places seen before. Finding the map again after a loss does not depend on it."""
    calibration: CalibrationSigmas = CalibrationSigmas()
    """The errors of the calibration, which every covariance includes."""


ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def load_config(source: ConfigSource = None, assignments: Iterable[str] = ()) -> Config:
    """From a Config, a mapping, a preset's name or a YAML file, then changed by `KEY=VALUE` assignments."""
    path = _file_of(source) if isinstance(source, str | os.PathLike) else None
    values = read_yaml(path) if path else source.model_dump() if isinstance(source, Config) else source
    if not isinstance(values := values or {}, Mapping):
        raise InputError("a configuration is a mapping of settings to values", path)
    config = _validated(values, path)
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"a setting is changed by KEY=VALUE, not {assignment!r}")
        config = _validated(config.model_dump() | {key.strip(): parse_yaml(text, None)}, None)
    return config


def presets() -> dict[str, Path]:
    folder = Path(str(files("fgslam.configs")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _file_of(source: str | os.PathLike[str]) -> Path:
    if Path(source).is_file():
        return Path(source)
    if (preset := presets().get(str(source))) is None:
        raise InputError(f"no such file, and no such preset; the presets are {', '.join(presets())}", source)
    return preset


def _validated(values: Mapping[str, Any], path: Path | None) -> Config:
    nested = {key: value for key, value in values.items() if "." not in str(key)}
    for key in values.keys() - nested.keys():
        group, _, name = str(key).partition(".")
        if not isinstance(section := nested.get(group, {}), Mapping):
            raise InputError(_unknown(key), path)
        nested[group] = {**section, name: values[key]}
    try:
        return Config.model_validate(nested)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        cause = _unknown(key) if first["type"] == "extra_forbidden" else f"{key} is {first['input']!r}: {first['msg']}"
        raise InputError(cause, path) from None


def _unknown(key: str) -> str:
    known = [*Config.model_fields, *(f"calibration.{name}" for name in CalibrationSigmas.model_fields)]
    close = [name for name in known if name.endswith(f".{key}")] or difflib.get_close_matches(key, known, 1, 0.5)
    advice = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(known)}"
    return f"there is no setting {key!r}; {advice}"
