"""Readers of NumPy and MATLAB files."""
