"""Keyframes, landmarks and the factor graph over them."""
