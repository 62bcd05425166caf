"""Interpolation of many sites by layers of patches: the partition of unity, and its multilevel form."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import Approximation, as_finite, as_integer, as_positive
from surfrec.interpolate._partition.cells import Sites, coarser_runs, sorted_samples, z_keys
from surfrec.interpolate._partition.local_kernel import local_kernel
from surfrec.interpolate._partition.patches import Patches, PatchFitter
from surfrec.kernels import Kernel
from surfrec.kernels._names import usable_kernel
from surfrec.kernels._needs import positive_definite

_FORMAT = 1


class _Layered(Approximation):
    """The data's least-squares plane plus layers of patches, coarsest first, in the unit cube."""

    _default_kernel: str

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        kernel: str | Kernel | None = None,
        epsilon: float = 0.1,
        neighbors: int | None = None,
        smoothing: float | Literal["auto"] = 0.0,
    ):
        points, columns = self._accept(sites, values)
        self._use_kernel(self._default_kernel if kernel is None else kernel, epsilon)
        count = 16 * self._dimension if neighbors is None else as_integer(neighbors, "neighbors", 4, 1000)
        automatic = isinstance(smoothing, str) and smoothing == "auto"
        ridge = None if automatic else as_positive(smoothing, "smoothing, unless 'auto',", or_zero=True)
        self._origin = np.array([axis.min() for axis in points.T])
        self._scale = float((points - self._origin).max()) or 1.0
        samples = sorted_samples((points - self._origin) / self._scale, columns)
        self._plane = _fit_plane(samples)
        rest = samples.values - self._trend(samples.sites, False)[..., 0]
        self._layers = self._fit(
            replace(samples, values=rest), PatchFitter(self.kernel, self.epsilon, count, ridge)
        )

    def state(self) -> dict[str, np.ndarray]:
        """Everything that `from_state` needs, as arrays that `numpy.savez` stores without pickle."""
        state = {
            "method": np.array(type(self).__name__),
            "format": np.array(_FORMAT),
            "kernel": np.array(self.kernel.name),
            "epsilon": np.array(self.epsilon),
            "shape": np.array(self._shape, np.int64),
            "origin": self._origin,
            "scale": np.array(self._scale),
            "plane": self._plane,
            "layers": np.array(len(self._layers)),
        }
        for index, layer in enumerate(self._layers):
            state |= {f"{field.name}_{index}": getattr(layer, field.name) for field in fields(layer)}
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, np.ndarray]) -> Self:
        """The same function, bit for bit, from what `state` returned. Other entries are ignored."""
        try:
            return cls._restored(state)
        except KeyError as error:
            raise SurfrecError(f"state is damaged: an entry is missing: {error.args[0]}") from error
        except (TypeError, ValueError) as error:
            raise SurfrecError(f"state cannot be restored: {error}") from error

    @classmethod
    def _restored(cls, state: Mapping[str, np.ndarray]) -> Self:
        if (str(state["method"]), int(state["format"])) != (cls.__name__, _FORMAT):
            raise SurfrecError(
                f"it is format {state['format']} of {state['method']}, not {_FORMAT} of {cls.__name__}"
            )
        self = cls.__new__(cls)
        self._origin, self._plane = as_finite(state["origin"], "origin"), as_finite(state["plane"], "plane")
        self._dimension, self._shape = len(self._origin), tuple(int(size) for size in state["shape"])
        self._scale, columns = as_positive(float(state["scale"]), "scale"), int(np.prod(self._shape))
        if self._origin.ndim != 1 or self._plane.shape != (columns, 1 + self._dimension):
            raise SurfrecError("origin, plane and shape disagree")
        self._use_kernel(str(state["kernel"]), float(state["epsilon"]))
        layers = range(as_integer(int(state["layers"]), "layers", 1))
        self._layers = [_restored_layer(state, index, self._dimension, columns) for index in layers]
        return self

    @abstractmethod
    def _fit(self, samples: Sites, fitter: PatchFitter) -> list[Patches]:
        """The layers for samples from which the plane has been subtracted."""

    @abstractmethod
    def _combine(self, layers: list[Patches], x: np.ndarray, gradient: bool) -> np.ndarray:
        """The layers' (m, c, 1) values, or (m, c, 1 + d) values and gradients, at Z-ordered points."""

    def _use_kernel(self, kernel: str | Kernel, epsilon: float) -> None:
        self.kernel = usable_kernel(kernel, self._dimension, positive_definite("a partition of unity"))
        self.epsilon = as_positive(epsilon, "epsilon")
        self._local = local_kernel(self.kernel, self.epsilon)

    def _trend(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        """The plane's (m, c, 1) values, or (m, c, 1 + d) values and gradients, at (m, d) points."""
        result = np.empty((len(x), len(self._plane), 1 + gradient * self._dimension))
        result[:] = self._plane[:, : result.shape[2]]
        for axis in range(self._dimension):
            result[..., 0] += x[:, axis, None] * self._plane[:, 1 + axis]
        return result

    def _evaluate(self, x: np.ndarray, gradient: bool, level: int | None = None) -> np.ndarray:
        x = (x - self._origin) / self._scale
        order = np.argsort(z_keys(x))
        result = self._trend(x, gradient)
        result[order] += self._combine(self._layers[:level], x.take(order, axis=0), gradient)
        return result[..., 1:] / self._scale if gradient else result[..., 0]


class PartitionOfUnity(_Layered):
    """s(x) = sum_p w_p(x) s_p(x) / sum_p w_p(x), for small kernel fits s_p on overlapping balls.

    Time and memory grow in proportion to the sites. Each ball holds the same number of them, so
    radii follow the density. Where the balls end, in a gap or beyond the data, s passes smoothly to
    the same fit of ever fewer sites, and at last to the data's least-squares plane.

    Args:
        sites: (n, d) points. Values at a site that repeats are averaged.
        values: (n, ...) values at the sites.
        kernel: any positive definite one (see `surfrec.kernels.get_kernel`); by default "wendland_c4".
        epsilon: the shape parameter, in 1 / each ball's radius.
        neighbors: the sites in a ball; by default 16 d.
        smoothing: the variance of the noise over that of the true detail between neighbouring sites.
            0 interpolates; "auto" minimises the leave-one-out error.

    Attributes:
        kernel, epsilon: as used.
    """

    _default_kernel = "wendland_c4"

    def _fit(self, samples: Sites, fitter: PatchFitter) -> list[Patches]:
        fitter, runs = replace(fitter, tail=True), coarser_runs(samples.sites, 0.3, fitter.neighbors)
        return [*(fitter.fit(fitter.thinned(samples, starts)) for starts in runs[::-1]), fitter.fit(samples)]

    def _combine(self, layers: list[Patches], x: np.ndarray, gradient: bool) -> np.ndarray:
        blended = layers[-1].blended(x, self._local, gradient)
        result, fading = blended[:, :-1], np.flatnonzero(blended[:, -1, 0] < 1)
        if len(layers) > 1 and len(fading):
            coarse, share = self._combine(layers[:-1], x[fading], gradient), blended[fading, -1:]
            result[fading] += (1 - share[..., :1]) * coarse
            result[fading, :, 1:] -= share[..., 1:] * coarse[..., :1]
        return result


class Multilevel(_Layered):
    """s = plane + s_1 + ... + s_L, where s_k is a partition of unity fitted to what the rest leave.

    Each level thins the sites on a grid at least twice as fine as the one before, and the last takes
    them all. A level fades to zero away from its sites, so the coarse ones bridge holes and the gaps
    between scan lines. For uneven or noisy data it is better than `PartitionOfUnity`, and slower.

    It takes the arguments of `PartitionOfUnity`, but the default kernel is "wendland". With smoothing,
    a coarse level fits the means of its cells, and "auto" is chosen for each level. The default
    epsilon suits smooth data. On rough data with holes use epsilon=1: each level then dies away within
    a ball's radius of its sites, instead of carrying their slope into the hole.

    Attributes:
        kernel, epsilon: as used.
    """

    _default_kernel = "wendland"

    @property
    def levels(self) -> int:
        """How many levels there are."""
        return len(self._layers)

    def __call__(self, x: ArrayLike, *, level: int | None = None) -> np.ndarray:
        """The (m, ...) values at (m, d) points of the first `level` levels, by default all."""
        return self._shaped(self._evaluate(self._points(x), False, self._level(level)))

    def gradient(self, x: ArrayLike, *, level: int | None = None) -> np.ndarray:
        """The (m, ..., d) gradient at (m, d) points of the first `level` levels, by default all."""
        return self._shaped(self._evaluate(self._points(x), True, self._level(level)))

    def _level(self, level: int | None) -> int:
        return self.levels if level is None else as_integer(level, "level", 1, self.levels)

    def _fit(self, samples: Sites, fitter: PatchFitter) -> list[Patches]:
        # The level before was largely fitted to the same sites, so its residual is too small to test on.
        # Smoothing is therefore cross-validated on the residual from one level further back.
        layers, earlier = [], samples
        for starts in coarser_runs(samples.sites, 0.5, fitter.neighbors)[::-1]:
            validation = fitter.thinned(earlier, starts) if fitter.smoothing is None else None
            layers.append(fitter.fit(fitter.thinned(samples, starts), validation))
            residual = samples.values - self._combine(layers[-1:], samples.sites, False)[..., 0]
            earlier, samples = samples, replace(samples, values=residual)
        return [*layers, fitter.fit(samples, earlier)]

    def _combine(self, layers: list[Patches], x: np.ndarray, gradient: bool) -> np.ndarray:
        total = layers[0].blended(x, self._local, gradient)
        for layer in layers[1:]:
            total += layer.blended(x, self._local, gradient)
        return total[:, :-1]


def _fit_plane(samples: Sites) -> np.ndarray:
    """The (c, 1 + d) constant and slope of the least-squares plane, level where the sites barely spread."""
    sites, values = np.ascontiguousarray(samples.sites.T), np.ascontiguousarray(samples.values.T)
    middle, mean = sites.mean(axis=1), values.mean(axis=1)
    offsets = sites - middle[:, None]
    # einsum, unlike BLAS, adds in the same order on any number of threads.
    spread = np.linalg.pinv(np.einsum("an,bn->ab", offsets, offsets), 1e-6)
    slope = np.einsum("cn,an->ca", values - mean[:, None], offsets) @ spread
    return np.c_[mean - slope @ middle, slope]


def _restored_layer(state: Mapping[str, np.ndarray], index: int, dimension: int, columns: int) -> Patches:
    """A saved layer, checked so that the compiled loops cannot read outside its arrays."""
    sites, members, radii, coefficients = (
        as_finite(state[f"{field.name}_{index}"], field.name) for field in fields(Patches)
    )
    count, size = members.shape
    expected = (len(sites), dimension), (count,), (count, columns, size + 1 + dimension)
    if (sites.shape, radii.shape, coefficients.shape) != expected:
        raise SurfrecError(f"the arrays of layer {index} disagree in shape")
    if members.min() < 0 or members.max() >= len(sites) or radii.min() <= 0:
        raise SurfrecError(f"layer {index} has a member or a radius out of range")
    return Patches(sites, members.astype(np.int32), radii, coefficients)
