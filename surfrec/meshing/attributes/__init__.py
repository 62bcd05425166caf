"""Carrying the points' colours, labels and scalars to the mesh."""
