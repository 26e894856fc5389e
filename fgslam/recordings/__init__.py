"""Reads recordings as they lie on disk, and live cameras. Each layout has a file, whose `find` recognises it."""

from fgslam.recordings.opening import open_recording
from fgslam.recordings.recording import Frame, Recording

__all__ = ["Frame", "Recording", "open_recording"]
