"""Choosing the points to fit: by a box or a lasso, off the ground, or in the largest piece."""
