"""NumPy and MATLAB files."""

import numpy as np
import pytest
from scipy.io import savemat

from surfrec import SurfrecError, read_cloud


def test_matlab(make, write):
    data = make.scan()
    cloud = read_cloud(
        write("a.mat", make.saved(savemat, {"scan": {"dsites": data.points.T, "normals": data.normals}}))
    )
    assert np.array_equal(cloud.points, data.points) and np.allclose(cloud.normals, data.normals)
    cloud = read_cloud(
        write("b.mat", make.saved(savemat, {"dsites": data.points[:, :2], "rhs": data.points[:, 2]}))
    )
    assert np.array_equal(cloud.points, data.points) and cloud.heights


def test_numpy_layouts(make, write):
    points = make.scan().points
    for array in (points.T, points.reshape(6, 10, 3), np.rec.fromarrays(points.T, names="X,Y,Z")):
        assert np.array_equal(read_cloud(write("a.npy", make.saved(np.save, array))).points, points)
    with pytest.raises(SurfrecError, match="pickled"):
        read_cloud(write("a.npy", make.saved(np.save, points.astype(object))))
    with pytest.raises(SurfrecError, match="one named 'points'"):
        read_cloud(write("a.npz", make.saved(np.savez, first=points, second=points)))
