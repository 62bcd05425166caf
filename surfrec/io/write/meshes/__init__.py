"""Writers of triangle meshes, one for each format."""
