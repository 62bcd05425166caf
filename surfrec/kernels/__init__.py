"""Radial kernels: the one definition of each, shared by the surface fitter and `surfrec.interpolate`.

>>> kernel = get_kernel("terbf", dimension=3)
>>> kernel(0.5), kernel.derivative(0.5)
"""

from surfrec.kernels._kernel import Kernel
from surfrec.kernels._names import get_kernel, kernel_names

__all__ = ["Kernel", "get_kernel", "kernel_names"]
