"""Readers of tables and rasters in plain text."""
