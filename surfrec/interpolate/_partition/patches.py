"""One layer of overlapping patches: small kernel fits blended by a partition of unity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from surfrec._runtime.threads import in_ranges, thread_count
from surfrec.geometry import blend
from surfrec.interpolate._partition.cells import Sites
from surfrec.interpolate._partition.local_kernel import LocalKernel, local_kernel
from surfrec.interpolate._partition.patch_loops import PatchArrays, accept_patches, solve_patches, sum_patches
from surfrec.kernels import Kernel

# Every site lies within this share of some patch's radius.
_CORE = 0.6
# Weights are scaled so that the fade starts just outside a core. A later start leaves cliffs at holes.
_GAIN = 1.01 * blend.FADE / blend.weight(_CORE**2)
# Cross-validation sees few patches. This floor keeps two close sites that disagree from raising a spike.
_LEAST_SMOOTHING = 1e-3


@dataclass(frozen=True, eq=False)
class Patches:
    """Balls of the k nearest sites, so that their radii follow the density.

    Attributes:
        sites: (n, d).
        members: (p, k) int32 rows of `sites`, nearest first; the first is the patch's centre.
        radii: (p,).
        coefficients: (p, c, k + 1 + d): one for each member, then a constant and a slope.
    """

    sites: np.ndarray
    members: np.ndarray
    radii: np.ndarray
    coefficients: np.ndarray

    def blended(self, x: np.ndarray, kernel: LocalKernel, gradient: bool) -> np.ndarray:
        """sum(w s) / faded(sum(w)) at (m, d) points, which are fastest in Z-order.

        The result is (m, c + 1, 1), or with the gradient after each value (m, c + 1, 1 + d). Its last
        column blends s = 1: exactly 1 among the sites, fading to 0 away from them.
        """
        sums = np.zeros((len(x), self.coefficients.shape[1] + 1, 1 + gradient * x.shape[1]))
        arrays, boxes = PatchArrays(self.sites, self.members, self.radii, self.coefficients), self._boxes

        def piece(start: int, stop: int) -> None:
            sum_patches(start, stop, x, arrays, boxes, kernel, sums)
            part = sums[start:stop]
            part *= _GAIN
            total = part[:, -1:].copy()
            part /= blend.faded(total[..., :1])
            if gradient:
                growth = blend.faded_slope(total[..., :1]) / blend.faded(total[..., :1])
                part[..., 1:] -= part[..., :1] * growth * total[..., 1:]

        in_ranges(piece, len(x))
        return sums

    @cached_property
    def _boxes(self) -> np.ndarray:
        """A binary heap of (2, d) boxes whose leaves are the patches, which are in Z-order."""
        leaves = 1 << (len(self.radii) - 1).bit_length()
        boxes = np.empty((2 * leaves, 2, self.sites.shape[1]))
        boxes[:] = [[np.inf], [-np.inf]]
        centres = self.sites[self.members[:, :1]]
        boxes[leaves : leaves + len(centres)] = centres + self.radii[:, None, None] * [[-1], [1]]
        while leaves := leaves // 2:
            left, right = boxes[2 * leaves : 4 * leaves : 2], boxes[2 * leaves + 1 : 4 * leaves : 2]
            boxes[leaves : 2 * leaves, 0] = np.minimum(left[:, 0], right[:, 0])
            boxes[leaves : 2 * leaves, 1] = np.maximum(left[:, 1], right[:, 1])
        return boxes


@dataclass(frozen=True)
class PatchFitter:
    """How a layer is fitted.

    Attributes:
        smoothing: in units of the kernel's roughness; None to cross-validate it.
        tail: whether each fit has a linear part. Residuals need none, and must die away without it.
    """

    kernel: Kernel
    epsilon: float
    neighbors: int
    smoothing: float | None
    tail: bool = False

    def thinned(self, samples: Sites, starts: np.ndarray) -> Sites:
        """One sample for each run at `starts`: the central one if the data is exact, and else their mean."""
        return samples.picked(starts) if self.smoothing == 0 else samples.averaged(starts)

    def fit(self, samples: Sites, validation: Sites | None = None) -> Patches:
        """Cover the samples and fit each patch. Smoothing is cross-validated on `validation`, if given."""
        sites, values = samples.sites, samples.values
        members, radii = _cover(sites, self.neighbors)
        if self.smoothing is None:
            ridge = self._validated_ridge(validation or samples, members, radii)
        else:
            ridge = self.smoothing * self._roughness / samples.counts
        coefficients = np.empty((len(radii), values.shape[1], members.shape[1] + 1 + sites.shape[1]))
        arrays, kernel = (
            PatchArrays(sites, members, radii, coefficients),
            local_kernel(self.kernel, self.epsilon),
        )
        in_ranges(solve_patches, len(radii), arrays, values, ridge, kernel, self.tail, step=512)
        return Patches(*arrays)

    @property
    def _roughness(self) -> float:
        """The noise variance that gives the same second differences as the kernel, a third of a radius apart.

        In this unit one smoothing has much the same effect for every kernel and epsilon.
        """
        phi = self.kernel(self.epsilon * np.arange(3) / 3)
        return float((3 * phi[0] - 4 * phi[1] + phi[2]) / (3 * phi[0]))

    def _validated_ridge(self, samples: Sites, members: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The (n,) ridge with the least leave-one-out error (Rippa) in the inner half of some patches."""
        step = 1 + members.size * members.shape[1] // 2**19
        members, radii = members[::step], radii[::step]
        shares = samples.counts / samples.counts.mean()
        y = (samples.sites[members] - samples.sites[members[:, :1]]) / radii[:, None, None]
        r = self.epsilon * np.linalg.norm(y[:, :, None] - y[:, None], axis=-1)
        matrix, root = (
            self.kernel(r) / self.kernel(0.0) + self.tail * (1 + y @ y.mT),
            np.sqrt(shares[members])[..., None],
        )
        values = samples.values[members]
        spectrum, vectors = np.linalg.eigh(root * matrix * root.mT)
        projected = vectors.mT @ (root * (values - self.tail * values.mean(axis=1, keepdims=True)))
        inner = vectors[:, : (members.shape[1] + 1) // 2]

        def cost(ridge: float) -> float:
            gains = 1 / (spectrum[..., None] + ridge)
            return float(np.square(inner @ (gains * projected) / (inner**2 @ gains)).sum())

        return min(np.geomspace(max(_LEAST_SMOOTHING * self._roughness, 1e-12), 1e3, 24), key=cost) / shares


def _cover(sites: np.ndarray, neighbors: int) -> tuple[np.ndarray, np.ndarray]:
    """The (p, k) members and (p,) radii of patches that have each of (n, d) Z-ordered sites in a core."""
    if len(sites) <= neighbors:
        distances = np.linalg.norm(sites - sites.mean(axis=0), axis=1)
        return np.argsort(distances, kind="stable").astype(np.int32)[None], np.array(
            [3 * distances.max() or 1.0]
        )
    tree = cKDTree(sites, balanced_tree=False, compact_nodes=False)
    covered, members, radii = np.zeros(len(sites), bool), [], []
    # Candidates spaced out along the Z-order seldom cover one another, so few searches are wasted.
    stride = max(1, int(1.3 * neighbors * _CORE ** sites.shape[1]))
    while len(candidates := np.flatnonzero(~covered)[::stride]):
        for part in np.array_split(candidates, 1 + len(candidates) // 16384):
            distances, rows = tree.query(
                sites[part], neighbors, workers=thread_count() if len(part) > 500 else 1
            )
            kept = accept_patches(rows, distances, _CORE, covered)
            covered[part] = True
            members.append(rows[kept].astype(np.int32))
            radii.append(np.maximum(distances[kept, -1], 1e-150))
        stride = max(1, stride // 2)
    order = np.argsort(np.concatenate([rows[:, 0] for rows in members]))
    return np.concatenate(members)[order], np.concatenate(radii)[order]
