"""One global spline through many sites, by iteration over a fast sum."""
