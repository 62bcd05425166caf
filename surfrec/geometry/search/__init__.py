"""Finding the nearest points and triangles, in trees of bounding boxes."""
