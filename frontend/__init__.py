"""Pixels to tracks and relative motion. The estimators exported here work on plain arrays."""

from .egomotion import estimate_egomotion
from .eight_point import eight_point
from .erl import erl
from .lifted_kernel import lifted_kernel
from .optimal_triangulation import refine_motion_and_structure, triangulate
from .parallax import Parallax
from .pinhole import Pinhole
from .rdcr import estimate_stereo_motion
from .riemannian_newton import motion_covariance, refine_motion
from .soatto_brockett import soatto_brockett
from .two_view import initialize_two_view
from .zhang_tomasi import zhang_tomasi

__all__ = [
    "Parallax",
    "Pinhole",
    "eight_point",
    "erl",
    "estimate_egomotion",
    "estimate_stereo_motion",
    "initialize_two_view",
    "lifted_kernel",
    "motion_covariance",
    "refine_motion",
    "refine_motion_and_structure",
    "soatto_brockett",
    "triangulate",
    "zhang_tomasi",
]
