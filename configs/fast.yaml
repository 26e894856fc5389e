# For small computers: fewer tracks, and keyframes further apart.
features: 300
keyframe_parallax: 0.1
