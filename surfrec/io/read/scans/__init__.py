"""Readers of scanners' and photogrammetry programs' formats."""
