"""Poses each frame as it arrives. A rendered stereo camera stands in for yours; its lens is covered for a moment.

python examples/live.py
"""

import fgslam
from fgslam.simulator import ImageSimulator, paths, scenes

exposure = [0.0 if index in (10, 11) else 1.0 for index in range(20)]
camera = ImageSimulator(scene=scenes.room(), path=paths.wander(20, step=0.05), noise=2.0, exposure=exposure)

slam = fgslam.Slam(camera.rig, mode="stereo")  # for your own camera: fgslam.read_calibration("calib.yaml")
for time, left, right, _ in camera:
    estimate = slam.track(time, left, right)
    if estimate.pose is None:
        print(f"{time:.1f} s  {estimate.status}")
    else:
        position = estimate.pose.position
        print(f"{time:.1f} s  {estimate.status}  at {position.mean.round(3)} m, sigma {position.sigmas.round(4)} m")

result = slam.finish()
print(f"{result.summary['posed']} frames posed, in {result.summary['segments']} segment")
