"""Writers of STEP: a face for each triangle, or a CAD solid."""
