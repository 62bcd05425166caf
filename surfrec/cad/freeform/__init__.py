"""Covering what is no primitive with B-spline patches."""
