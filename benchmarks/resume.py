"""What a kill costs: `fgslam run` gets SIGKILL at five moments, is resumed, and is compared with an unbroken run.

The moments divide the unbroken run's wall time evenly. A run killed before its first checkpoint starts again at
frame 0, so choose a recording of a thousand frames or more. The recording needs ground truth.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import ate, cell, print_header, print_row

from fgslam import Slam, load
from fgslam.recordings import open_recording

KILLS = 5


def run_to_end(command: list[str]) -> str:
    """Returns what it wrote to stderr."""
    ended = subprocess.run(command, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(f"{' '.join(command)} ended with {ended.returncode}:\n{ended.stderr}")
    return ended.stderr


def killed_after(seconds: float, command: list[str]) -> bool:
    """False if it ended by itself before that."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            child.kill()
            return True
    return False


def where_resumed(messages: str) -> str:
    if "already complete" in messages:
        return "already complete"
    return next(iter(re.findall(r"resuming at frame (\d+)", messages)), "0")


def figures(folder: Path, unbroken: Path) -> list[str]:
    result = load(folder)
    error, reference = ate(result, result.truth), ate(load(unbroken), result.truth)
    posed = result.summary["posed"] / result.summary["frames"]
    return [cell(error, style="#.4g"), cell(error / reference - 1, style="+.1%"), cell(posed, style=".1%")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--mode", help="default: the most that the recording offers")
    parser.add_argument("--frames", type=int, metavar="N", help="only the first N frames")
    arguments = parser.parse_args()
    recording = open_recording(arguments.recording, mode=arguments.mode)
    Slam(recording.rig, recording.mode)  # compiles now, so that every run takes about equally long
    options = ["--mode", recording.mode, *(["--stop", str(arguments.frames)] if arguments.frames else [])]
    command = [sys.executable, "-m", "fgslam", "run", str(arguments.recording), *options, "-o"]

    print_header(["run", "resumed at frame", "ATE m", "against unbroken", "posed"])
    with tempfile.TemporaryDirectory() as scratch:
        unbroken, start = Path(scratch, "unbroken"), time.perf_counter()
        run_to_end([*command, str(unbroken)])
        duration = time.perf_counter() - start
        print_row([f"unbroken, {duration:.1f} s", "-", *figures(unbroken, unbroken)])
        for number in range(1, KILLS + 1):
            folder, moment = Path(scratch, str(number)), duration * number / (KILLS + 1)
            fate = "killed at" if killed_after(moment, [*command, str(folder)]) else "ended before the kill at"
            messages = run_to_end([*command, str(folder), "--resume"])
            print_row([f"{fate} {moment:.1f} s", where_resumed(messages), *figures(folder, unbroken)])


if __name__ == "__main__":
    main()
