"""The back end on its own: graph files in, solutions and marginals out."""

from fgslam.graphs.solution import Solution
from fgslam.graphs.solver import solve

__all__ = ["Solution", "solve"]
