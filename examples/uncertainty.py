"""Asks a map how sure it is, and uses the answer to check another sensor.

python examples/uncertainty.py
"""

import gtsam
import numpy as np

import fgslam
from fgslam.simulator import ImageSimulator, paths, scenes

camera = ImageSimulator(scene=scenes.room(), path=paths.wander(20), noise=2.0)
slam = fgslam.Slam(camera.rig, mode="stereo")
for frame in camera:
    slam.track(*frame)
result = slam.finish()  # or fgslam.load("out/")


def millimetres(pose: fgslam.UncertainPose) -> str:
    return f"{1000 * np.linalg.norm(pose.position.sigmas):.1f} mm"


# Uncertainty grows away from the first frame, which fixes the world.
for index in 1, 10, 19:
    print(f"position sigma of frame {index}: {millimetres(result.pose(index))}")

# Neighbours share most of their error, so the motion between them is surer than either pose.
motion = result.relative(18, 19)
print(f"sigma of the motion from 18 to 19: {millimetres(motion)}")
print(f"the same, if the two were independent: {millimetres(result.pose(18).between(result.pose(19)))}")

# A chi-square gate on wheel odometry, whose sigmas are 0.2 degrees and 5 mm.
wheel_covariance = np.diag(np.repeat([np.radians(0.2), 0.005], 3) ** 2)
true_motion = gtsam.Pose3(camera.path[18]).between(gtsam.Pose3(camera.path[19]))
for name, slip in ("gripping", 0.0), ("slipping", 0.05):
    measured = fgslam.UncertainPose(true_motion * gtsam.Pose3(gtsam.Rot3(), [0, 0, slip]), wheel_covariance)
    verdict = "accepted" if motion.agrees_with(measured, probability=0.99) else "rejected"
    print(f"{name} wheels: {verdict}, {motion.mahalanobis(measured):.1f} sigma away")

landmarks = result.landmarks()
point = landmarks.point(landmarks.ids[0])
print(f"a landmark at {point.mean.round(2)} m has a 95 % ellipsoid of radii {point.ellipsoid(0.95).radii.round(3)} m")
