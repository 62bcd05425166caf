"""The preconditioner of sparse systems."""

from scipy.sparse.linalg import cg

from surfrec.interpolate._linear import basis as _basis
from surfrec.interpolate._linear.systems import inverse_factor
from surfrec.kernels import get_kernel


def test_preconditioner_saves_most_iterations(rng):
    sites = rng.random((1000, 2))
    matrix = _basis.Basis(sites, get_kernel("wendland"), 8.0, -1, False).radial(sites, [None])
    factor, right, plain, helped = inverse_factor(matrix), rng.random(1000), [], []
    cg(matrix, right, callback=plain.append)
    cg(matrix, right, M=factor.T @ factor, callback=helped.append)
    assert 10 * len(helped) < len(plain)
