"""Making a mesh lighter by collapsing edges.

`coarsen` is the quick pass that every mesh gets, and `decimate` the slower one with a proven bound. They
choose edges and places differently, and both ask `guards` whether a collapse is legal.
"""
