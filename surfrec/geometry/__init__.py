"""Clouds, meshes and frames, and searching them: in float32, sixteen queries at a time, in Morton order."""

from surfrec.geometry.order import spatial_order
from surfrec.geometry.search.neighbours import PointTree
from surfrec.geometry.search.triangles import distance_to_mesh

__all__ = ["PointTree", "distance_to_mesh", "spatial_order"]
