"""Turns Ctrl-C and SIGTERM into a request to stop after the current frame."""

from __future__ import annotations

import signal
from typing import Self

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interruption:
    """True once a signal has come. A second Ctrl-C ends the process at once, which a checkpoint survives."""

    def __init__(self) -> None:
        self._signal = 0

    def __bool__(self) -> bool:
        return bool(self._signal)

    @property
    def exit_code(self) -> int:
        """As a shell reports a process that the signal ended."""
        return 128 + self._signal

    def __enter__(self) -> Self:
        self._earlier = {number: signal.signal(number, self._note) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: object) -> None:
        self._signal = number
        signal.signal(signal.SIGINT, signal.SIG_DFL)
