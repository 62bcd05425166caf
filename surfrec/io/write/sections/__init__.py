"""Planar sections of a mesh, and their writers."""
