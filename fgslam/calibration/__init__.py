"""Calibrations as people have them: one reader per format, chosen by a file's content and never by its name."""

from fgslam.calibration.folders import find_calibration, read_calibration
from fgslam.calibration.manual import parse_intrinsics, rig_from_fov
from fgslam.calibration.orbslam import write_calibration

__all__ = ["find_calibration", "parse_intrinsics", "read_calibration", "rig_from_fov", "write_calibration"]
