"""Inferring the faces that the scanner saw only in part."""
