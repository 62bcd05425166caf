"""Mending a raw mesh: boundaries, caps, crossing triangles and false handles."""
