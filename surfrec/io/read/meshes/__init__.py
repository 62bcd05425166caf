"""Readers of the formats that hold a mesh, or a cloud as a mesh without faces."""
