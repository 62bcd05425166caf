"""Decimation to a number of triangles, or within a proven distance."""
