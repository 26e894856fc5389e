"""Long tables of numbers, converted at once and checked line by line only if that fails."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from fgslam.errors import InputError
from fgslam.formats.text import Row, to_number


def to_array(rows: list[Row], width: int, path: Path) -> np.ndarray:
    """(N, width) finite numbers."""
    check_rows(np.array([len(row.fields) == width for row in rows], bool), rows, f"expected {width} columns", path)
    with suppress(ValueError):
        numbers = np.array([row.fields for row in rows], float).reshape(-1, width)
        if np.isfinite(numbers).all():
            return numbers
    return np.array([[to_number(field, path, row.line) for field in row.fields] for row in rows])


def check_rows(valid: np.ndarray, rows: list[Row], cause: str, path: Path) -> None:
    if not valid.all():
        raise InputError(f"{cause}: correct the line or remove it", path, rows[valid.argmin()].line)
