"""Fitting a cloud tile by tile."""
