"""Time stamps as files give them: in seconds, or in smaller units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fgslam.errors import InputError
from fgslam.formats.text import FilePath

NANOSECONDS = 1e9
# A date since 1973 shows its unit by its size: (smallest stamp, units per second).
UNITS_OF_DATES = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
# Stamps from some other origin are this far apart only in nanoseconds (1 ms), and no rate makes sense otherwise.
NANOSECOND_STEP = 1e6


def units_per_second(stamps: np.ndarray) -> float:
    """1 for seconds, up to 1e9 for nanoseconds."""
    if len(stamps) > 1 and np.median(np.diff(stamps)) >= NANOSECOND_STEP and stamps.max() < UNITS_OF_DATES[1][0]:
        return NANOSECONDS
    return next((units for smallest, units in UNITS_OF_DATES if stamps.max() >= smallest), 1.0)


def check_order(times: np.ndarray, path: FilePath, lines: Sequence[int]) -> None:
    """Refuses time that runs backwards."""
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(
            f"time runs backwards, from {times[row]:.6f} s to {times[row + 1]:.6f} s", path, lines[row + 1]
        )
