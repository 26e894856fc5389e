"""Posing each frame against the map, and finding the map again."""
