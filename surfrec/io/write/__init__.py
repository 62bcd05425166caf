"""Clouds, meshes, sections and solids as files. `model/export.py` decides which of them to write."""
