%YAML:1.0
# The colour camera of the freiburg1 recordings of TUM RGB-D (Sturm et al. 2012), with depth registered to it.
Camera.width: 640
Camera.height: 480
Camera.fx: 517.3
Camera.fy: 516.5
Camera.cx: 318.6
Camera.cy: 255.3
Camera.k1: 0.2624
Camera.k2: -0.9531
Camera.p1: -0.0054
Camera.p2: 0.0026
Camera.k3: 1.1633
DepthMapFactor: 5000.0
