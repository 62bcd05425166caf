"""From labelled triangles to a boundary representation, repairing the places where that fails."""
