# For small computers: fewer tracks, and keyframes further apart.
features: 250
keyframe_parallax: 0.15
