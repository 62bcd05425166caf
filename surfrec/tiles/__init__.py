"""Clouds larger than memory: the same fit and mesh, one spatial tile at a time, here or on Dask.

A random thinning of the cloud is fitted in memory. That overview is the coarse field, and settles what
must agree everywhere: the frame, which side is outside, and whether the surface is closed. Each tile then
adds finer levels from its own points and a margin, and a partition of unity blends the tiles.

A tile's *walls* are the sides of its box, and its *margin* is how far beyond them it is fitted. Each tile is
meshed into a *part*, and parts meet at *seams*. A *piece* is a connected set of triangles.
"""
