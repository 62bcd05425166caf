"""What meshing needs to know of the samples."""

from typing import NamedTuple

import numpy as np


class Support(NamedTuple):
    """The finest samples, as in `Samples`, and (n,) bool `creased` for those beside a sharp edge."""

    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    reach: np.ndarray
    creased: np.ndarray
