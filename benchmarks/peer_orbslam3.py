"""One run of ORB-SLAM3, in the peer's own Python: reads job.json and writes report.json in the working folder.

The one argument is the vocabulary. Images are decoded here, so that they count towards the peer's CPU time as they do
towards fgslam's. Frames come no faster than the sensor's period, or its mapping thread would be left behind.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

import cv2
import numpy as np
from pyorbslam3 import Sensor, Slam

MODES = {
    "mono": (Sensor.MONOCULAR, Slam.track_monocular),
    "stereo": (Sensor.STEREO, Slam.track_stereo),
    "rgbd": (Sensor.RGBD, Slam.track_rgbd),
}
SETTLING = 3.0  # seconds, not charged, for its background threads to end their work


def decoded(job):
    """The images of each frame, as the tracking call takes them."""
    if "video" in job:
        video = cv2.VideoCapture(job["video"])
        while (colour := video.read()[1]) is not None:
            yield [cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY)]
    elif job["mode"] == "rgbd":
        for image, depth in job["files"]:
            yield [cv2.imread(image, cv2.IMREAD_GRAYSCALE), np.float32(cv2.imread(depth, cv2.IMREAD_ANYDEPTH))]
    else:
        for files in job["files"]:
            yield [cv2.imread(file, cv2.IMREAD_GRAYSCALE) for file in files]


def times_and_positions(slam):
    slam.save_trajectory_euroc("poses.txt")  # of its writers, the one that serves every mode
    return (np.loadtxt("poses.txt", usecols=range(4), ndmin=2) * [1e-9, 1, 1, 1]).tolist()


def main(vocabulary):
    job = json.loads(Path("job.json").read_text())
    Path("settings.yaml").write_text(job["settings"])
    sensor, track = MODES[job["mode"]]
    slam, latencies = Slam(vocabulary, "settings.yaml", sensor), []
    started = time.process_time()
    for seconds, images in zip(job["times"], decoded(job), strict=False):
        arrival = time.perf_counter()
        track(slam, *images, seconds)
        latencies.append(1e3 * (time.perf_counter() - arrival))
        time.sleep(max(arrival + job["period"] - time.perf_counter(), 0))
    report = {"cpu_ms": 1e3 * (time.process_time() - started) / len(latencies), "latencies_ms": latencies}
    time.sleep(SETTLING)
    slam.shutdown()
    peak_kb = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    report |= {"memory_mb": peak_kb * 1024 / 1e6, "times_and_positions": times_and_positions(slam)}
    Path("report.json").write_text(json.dumps(report))
    os._exit(0)  # before any destructor runs: the peer's threads are still alive


if __name__ == "__main__":
    main(sys.argv[1])
