%YAML:1.0
# The colour camera of the freiburg3 recordings of TUM RGB-D (Sturm et al. 2012), with depth registered to it.
Camera.width: 640
Camera.height: 480
Camera.fx: 535.4
Camera.fy: 539.2
Camera.cx: 320.1
Camera.cy: 247.6
DepthMapFactor: 5000.0
