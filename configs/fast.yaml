# For small computers: fewer tracks, and keyframes further apart.
features: 200
keyframe_parallax: 0.2
