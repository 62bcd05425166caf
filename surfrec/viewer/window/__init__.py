"""The window or the notebook's cell, and its events."""
