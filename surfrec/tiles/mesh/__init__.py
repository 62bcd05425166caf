"""Meshing tile by tile, and joining the parts."""
