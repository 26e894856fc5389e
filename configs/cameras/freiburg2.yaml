%YAML:1.0
# The colour camera of the freiburg2 recordings of TUM RGB-D (Sturm et al. 2012), with depth registered to it.
Camera.width: 640
Camera.height: 480
Camera.fx: 520.9
Camera.fy: 521.0
Camera.cx: 325.1
Camera.cy: 249.7
Camera.k1: 0.2312
Camera.k2: -0.7849
Camera.p1: -0.0033
Camera.p2: -0.0001
Camera.k3: 0.9172
DepthMapFactor: 5000.0
