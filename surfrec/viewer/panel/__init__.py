"""The side panel, and the text over the 3D view."""
