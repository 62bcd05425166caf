"""Checking the finished solid against the points, and describing its faces."""
