"""What a method needs of its kernel, besides being valid in the data's dimension."""

from collections.abc import Callable
from typing import NamedTuple

from surfrec.kernels._kernel import Kernel


class Need(NamedTuple):
    """A test of a kernel, and the words that follow "kernel NAME" in the refusal of one that fails it."""

    met_by: Callable[[Kernel], bool]
    complaint: str


COMPACT = Need(lambda kernel: kernel.compact, "has no compact support, which a surface fit needs")


def positive_definite(purpose: str) -> Need:
    return Need(
        lambda kernel: kernel.min_degree < 0,
        f"is only conditionally positive definite, which is not enough for {purpose}",
    )


def smooth(order: int, purpose: str) -> Need:
    return Need(lambda kernel: kernel.smoothness >= order, f"is not C{order}, which {purpose} needs")
