"""Dividing the guide mesh into faces: the simplest description within the tolerance."""
