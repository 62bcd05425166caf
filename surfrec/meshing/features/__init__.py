"""Sharp edges and corners, which a smooth field rounds off."""
