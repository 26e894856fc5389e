"""The global refinement: every pose and landmark at once, with the robust loss and the noise found anew."""

from __future__ import annotations

import gtsam
import numpy as np

from fgslam.errors import SolverError
from fgslam.factors.sensor import CALIBRATION_TERMS
from fgslam.mapping import noise
from fgslam.mapping.backend import Backend
from fgslam.mapping.graph import collect

ESTIMATED = ()
NOISE_SAMPLE = 40  # bundles
NOISE_STEPS = 4


def optimise(backend: Backend, iterations: int) -> None:
    """Levenberg-Marquardt from the poses in the map. Leaves the map and the graph at the result."""
    backend.rebuild(reweigh=True)
    settings = gtsam.LevenbergMarquardtParams()
    settings.setMaxIterations(iterations)
    settings.setRelativeErrorTol(1e-4)
    settings.setlambdaInitial(1e-8)
    try:
        values = gtsam.LevenbergMarquardtOptimizer(
            collect(backend.graph.factors.values()), backend.graph.values(), settings
        ).optimize()
    except RuntimeError as error:
        raise SolverError("the global refinement failed: a factor cannot be evaluated") from error
    backend.synchronise(values)
    backend.graph.restart(values)
    for number, rows in _observed(backend):
        backend.prune(number, rows, backend.refit(number, rows))
    backend.rebuild()


def refine(backend: Backend) -> None:
    """What `finish` does to the map."""
    backend.graph.update()
    backend.synchronise()
    _estimate_noise(backend)
    backend.map.estimated = np.isin(CALIBRATION_TERMS, ESTIMATED) & (backend.map.calibration_sigmas > 0)
    optimise(backend, iterations=6)


def _estimate_noise(backend: Backend) -> None:
    bundles = _observed(backend)
    for _ in range(NOISE_STEPS):
        fits = (backend.fit(number, rows) for number, rows in bundles[:: 1 + len(bundles) // NOISE_SAMPLE])
        backend.map.noise = noise.improved(backend.map.noise, fits, backend.map.camera.focal)


def _observed(backend: Backend) -> list[tuple[int, np.ndarray]]:
    """For each host, the landmarks that were seen more than once."""
    found = ((number, np.flatnonzero(host.bundle.view_counts > 1)) for number, host in enumerate(backend.map.keyframes))
    return [(number, rows) for number, rows in found if len(rows)]
