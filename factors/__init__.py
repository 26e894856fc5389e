"""Measurements as GTSAM factors, for fgslam's graph or for your own."""

from .bundle import Bundle, bundle_factor
from .heading import heading_factor
from .landmark_prior import landmark_prior
from .photometric import photometric_factor
from .photometric_alignment import PhotometricHost, align
from .pose_prior import pose_prior
from .position_prior import position_prior
from .range import Beacon, range_factor
from .relative_motion import relative_motion_factor
from .reprojection import depth_factor, mono_factor, stereo_factor
from .sensor import TrackNoise
from .timed_pose import TimedPose

__all__ = [
    "Beacon",
    "Bundle",
    "PhotometricHost",
    "TimedPose",
    "TrackNoise",
    "align",
    "bundle_factor",
    "depth_factor",
    "heading_factor",
    "landmark_prior",
    "mono_factor",
    "photometric_factor",
    "pose_prior",
    "position_prior",
    "range_factor",
    "relative_motion_factor",
    "stereo_factor",
]
