"""From a field to triangles: marching cubes on only the cells that the surface crosses.

`extract.py` runs the steps in order. Lengths are in the fit's frame unless they are said to be the input's.
"""
