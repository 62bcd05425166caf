"""A refusal offers exactly the kernels that would have been accepted in that place."""

import numpy as np
import pytest
from synthetic import sphere

import surfrec
from surfrec.interpolate import RBF, Multilevel, Shepard
from surfrec.kernels import get_kernel, kernel_names

POINTS = sphere(60)
SITES, HEIGHTS = POINTS[:, :2], POINTS[:, 0] / 10
PLACES = {
    "five dimensions": lambda kernel: get_kernel(kernel, 5),
    "surface": lambda kernel: surfrec.fit(POINTS, POINTS, kernel=kernel),
    "closed surface": lambda kernel: surfrec.fit(POINTS, POINTS, kernel=kernel, surface="closed"),
    "height field": lambda kernel: surfrec.fit(np.c_[SITES, HEIGHTS], kernel=kernel, surface="height"),
    "multilevel": lambda kernel: Multilevel(SITES, HEIGHTS, kernel=kernel),
    "weights": lambda kernel: Shepard(SITES, HEIGHTS, kernel=kernel),
    "gradients": lambda kernel: RBF(SITES[:8], HEIGHTS[:8], gradients=SITES[:8], kernel=kernel, epsilon=2),
}


def offered(error):
    return str(error).partition("choose from ")[2].split(", ")


@pytest.mark.parametrize("place", PLACES)
def test_every_refusal_offers_what_works(place):
    accepted, offers = [], []
    for name in ["nonesuch", *kernel_names()]:
        try:
            PLACES[place](name.upper())
            accepted.append(name)
        except surfrec.SurfrecError as error:
            if "needs a power" not in str(error):
                offers.append([name for name in offered(error) if name != "polyharmonic:K"])
    assert len(offers) > 1 and accepted and all(offer == accepted for offer in offers)


def test_a_table_of_heights_needs_no_compact_kernel():
    cloud = surfrec.Cloud(np.c_[SITES, HEIGHTS], heights=True)
    assert surfrec.fit(cloud, kernel="Matern").info.kernel == "matern"
