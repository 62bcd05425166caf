"""A seeded set of scans and parts, scored against a committed baseline."""
