"""Kernels by name: `family`, `family_cK` for smoothness K, and `:L` for a power."""

import re
from functools import cache, partial

from surfrec.errors import SurfrecError
from surfrec.kernels import _compact, _unbounded
from surfrec.kernels._kernel import Kernel
from surfrec.kernels._needs import Need

_MAX_POWER = 20
_PLAIN_SMOOTHNESS = {"wendland": 2, "terbf": 0, "wu": 2, "matern": 2}
_SPLINES = {"linear": 1, "thin_plate_spline": 2, "cubic": 3, "quintic": 5}
_SINGLE = {
    kernel.name: kernel
    for kernel in (
        Kernel("buhmann", _compact.buhmann, compact=True, smoothness=2, max_dimension=3),
        Kernel("gaussian", _unbounded.gaussian),
        Kernel("multiquadric", partial(_unbounded.quadric, 0.5), min_degree=0),
        Kernel("inverse_multiquadric", partial(_unbounded.quadric, -0.5)),
        Kernel("inverse_quadratic", partial(_unbounded.quadric, -1)),
        Kernel("cosine_transform", _unbounded.cosine_transform),
    )
}


def kernel_names(*, compact: bool | None = None, dimension: int = 1) -> list[str]:
    """The names without a power: all, or those with or without compact support, valid in `dimension`."""
    return [k.name for k in _listed() if compact in (None, k.compact) and dimension <= k.max_dimension]


def get_kernel(kernel: str | Kernel, dimension: int = 3) -> Kernel:
    """The kernel of that name, in any letter case, checked to be positive definite in `dimension`.

    `wendland`, `terbf`, `wu` and `matern` take a smoothness, as in `wendland_c4`. The first two also
    take the power l of the function that their dimension walk starts from, as in `terbf:3`; without
    it, l is the smallest that is valid in 3D. `polyharmonic:K` is r^K, times log r for even K.
    """
    return usable_kernel(kernel, dimension)


def usable_kernel(kernel: str | Kernel, dimension: int, *needs: Need) -> Kernel:
    """`get_kernel` for a method with further `needs`. A refusal offers only kernels that meet them all."""
    if not isinstance(kernel, str | Kernel):
        raise SurfrecError(f"kernel must be a name or a Kernel, not {type(kernel).__name__}")
    if dimension < 1:
        raise SurfrecError(f"dimension must be at least 1, not {dimension}")
    found = _build(kernel.lower()) if isinstance(kernel, str) else kernel
    if found is None:
        raise SurfrecError(f"kernel {kernel!r} is unknown; {_offer(dimension, needs)}")
    for need in needs:
        if not need.met_by(found):
            raise SurfrecError(f"kernel {found.name!r} {need.complaint}; {_offer(dimension, needs)}")
    if dimension > found.max_dimension:
        advice, power = _offer(dimension, needs), dimension // 2 + 1 + int(found.smoothness) // 2
        if found.name.startswith(("wendland", "terbf")) and power <= _MAX_POWER:
            advice = f"it needs a power of at least {power}, as in '{found.name.partition(':')[0]}:{power}'"
        raise SurfrecError(
            f"kernel {found.name!r} is positive definite only up to dimension {found.max_dimension},"
            f" not {dimension}; {advice}"
        )
    return found


def _listed() -> list[Kernel]:
    """Every kernel whose name has no power."""
    families = [_family_name(family, order) for family in _PLAIN_SMOOTHNESS for order in (0, 2, 4, 6)]
    return list(filter(None, map(_build, (*families, *_SINGLE, *_SPLINES))))


def _offer(dimension: int, needs: tuple[Need, ...]) -> str:
    """Advice that names the kernels that would be accepted."""
    names = [
        kernel.name
        for kernel in _listed()
        if dimension <= kernel.max_dimension and all(need.met_by(kernel) for need in needs)
    ]
    if "linear" in names:  # it is polyharmonic:1, the roughest of that family, so any power will do
        names.append("polyharmonic:K")
    return f"choose from {', '.join(names)}" if names else f"no plain name suits {dimension} dimensions"


def _family_name(family: str, smoothness: int) -> str:
    return family if smoothness == _PLAIN_SMOOTHNESS[family] else f"{family}_c{smoothness}"


@cache
def _build(name: str) -> Kernel | None:
    """The kernel of a lower-case name, or None if there is none."""
    if name in _SINGLE:
        return _SINGLE[name]
    if name in _SPLINES:
        return _spline(_SPLINES[name])
    if match := re.fullmatch(r"polyharmonic:(\d{1,9})", name):
        return _spline(_checked_power(name, int(match[1]), 1))
    if match := re.fullmatch(r"(wendland|terbf)(?:_c([0246]))?(?::(\d{1,9}))?", name):
        steps = int(match[2] or _PLAIN_SMOOTHNESS[match[1]]) // 2
        return _walked(match[1], steps, _checked_power(name, int(match[3] or steps + 2), steps + 1))
    if match := re.fullmatch(r"(wu|matern)(?:_c([0246]))?", name):
        order = int(match[2] or _PLAIN_SMOOTHNESS[match[1]])
        name = _family_name(match[1], order)
        if match[1] == "matern":
            return Kernel(name, partial(_unbounded.matern, order), smoothness=order)
        return Kernel(name, _compact.wu(order), True, order, max_dimension=_compact.WU[order][2])
    return None


def _checked_power(name: str, power: int, least: int) -> int:
    if not least <= power <= _MAX_POWER:
        raise SurfrecError(f"kernel {name!r}: the power must be from {least} to {_MAX_POWER}")
    return power


def _spline(power: int) -> Kernel:
    name = next((name for name in _SPLINES if _SPLINES[name] == power), f"polyharmonic:{power}")
    profile = partial(_unbounded.polyharmonic, power)
    return Kernel(name, profile, smoothness=power - 1, min_degree=power // 2, scale_free=True)


def _walked(family: str, steps: int, power: int) -> Kernel:
    """Power l is valid in 2l - 1 dimensions, and each step trades two of them for two derivatives."""
    name = _family_name(family, 2 * steps) + ("" if power == steps + 2 else f":{power}")
    profile = (_compact.wendland if family == "wendland" else _compact.terbf)(power, steps)
    return Kernel(name, profile, compact=True, smoothness=2 * steps, max_dimension=2 * (power - steps) - 1)
