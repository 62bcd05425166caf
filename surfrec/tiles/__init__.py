"""Clouds larger than memory: the same fit and mesh, one spatial tile at a time, here or on Dask.

A random thinning of the cloud is fitted in memory. That overview is the coarse field, and settles what
must agree everywhere: the frame, which side is outside, and whether the surface is closed. Each tile then
adds finer levels from its own points and a margin, and a partition of unity blends the tiles.
"""
