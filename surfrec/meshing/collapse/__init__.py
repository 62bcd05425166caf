"""Making a mesh lighter by collapsing edges."""
