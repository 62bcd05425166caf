"""Spatial search in float32, sixteen queries at a time, over items kept in Morton order."""

from surfrec.spatial.neighbours import PointTree
from surfrec.spatial.order import spatial_order
from surfrec.spatial.triangles import distance_to_mesh

__all__ = ["PointTree", "distance_to_mesh", "spatial_order"]
