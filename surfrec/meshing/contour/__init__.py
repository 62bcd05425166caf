"""Marching cubes on an octree, in only the cells that the surface crosses."""
