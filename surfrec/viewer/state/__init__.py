"""What the viewer shows, and every change that a user can make. Nothing here draws."""
