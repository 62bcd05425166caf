"""From a field to triangles: marching cubes on only the cells that the surface crosses."""
