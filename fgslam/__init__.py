"""Visual SLAM on a GTSAM factor graph."""
