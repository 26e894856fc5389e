"""Short simulated runs, and the truth in a frame of the user's that is far from the camera's own."""

import gtsam
import numpy as np

from fgslam.config import CalibrationSigmas
from fgslam.simulator import TrackSimulator, paths
from fgslam.slam import Slam

USER_T_START = gtsam.Pose3(gtsam.Rot3.Expmap([1.2, -2.0, 0.7]), [40.0, -25.0, 3.0]).matrix()
EXACT = {"calibration": CalibrationSigmas.exact()}
CURVE = paths.chain(paths.sideways(12, 0.12), paths.wander(24, 0.15))


class Run:
    def __init__(self, path=CURVE, mode="stereo", seed=0):
        self.simulator = TrackSimulator(path=path, mode=mode, count=70, noise=0.3, seed=seed)
        self.slam = Slam(self.simulator.rig, mode, EXACT)
        self.frames, self.truth = list(self.simulator), USER_T_START @ path
        self.times = self.simulator.truth.times

    def track(self, stop=None):
        for frame in self.frames[len(self.slam.frames) : stop]:
            self.slam.track_features(*frame)
        return self.slam

    def true_pose(self, time):
        index = min(int(time * self.simulator.rate), len(self.truth) - 2)
        before, after = map(gtsam.Pose3, self.truth[index : index + 2])
        return before.slerp(time * self.simulator.rate - index, after)

    def between_frames(self, every=1):
        return self.times[:-1:every] + 0.037

    def errors(self, source):
        """The largest error of any frame so far, in metres and in radians, with no alignment."""
        indices = [frame.index for frame in source.frames if frame.attachment]
        errors = [gtsam.Pose3(self.truth[index]).between(source.pose(index).mean) for index in indices]
        return (
            max(np.linalg.norm(error.translation()) for error in errors),
            max(np.linalg.norm(gtsam.Rot3.Logmap(error.rotation())) for error in errors),
        )


def in_user_frame(points):
    return np.asarray(points, float) @ USER_T_START[:3, :3].T + USER_T_START[:3, 3]
