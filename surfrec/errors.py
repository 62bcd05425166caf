"""The one error that surfrec raises for input it cannot use."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class SurfrecError(ValueError):
    """Bad input or an impossible request. The message is one line, fit to show to a user."""


class LocatedError(SurfrecError):
    """An error whose message starts with the file, folder or address at fault, so callers add none."""


@contextmanager
def naming(paths: Sequence[str]) -> Iterator[None]:
    """Put the inputs' names on errors that do not start with a file's or a scheduler's."""
    try:
        yield
    except LocatedError:
        raise
    except SurfrecError as error:
        others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        raise LocatedError(f"{paths[0]}{others}: {error}") from error


def require_number(name: str, value: object) -> None:
    if isinstance(value, str | bytes) or not hasattr(value, "__float__") or getattr(value, "shape", None):
        raise SurfrecError(f"{name} must be a number, not {value!r:.60}")


def require_positive(name: str, value: float | None) -> None:
    if value is not None:
        require_number(name, value)
        if not 0 < value < math.inf:
            raise SurfrecError(f"{name.replace('_', ' ')} must be a positive number, not {value:g}")


def require_flag(name: str, value: object) -> bool:
    """Text is refused, since "no" would count as true."""
    if isinstance(value, str | bytes | list | tuple | dict) or getattr(value, "shape", None):
        raise SurfrecError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def require_text(name: str, value: object) -> None:
    if value is not None and not isinstance(value, str):
        raise SurfrecError(f"{name} must be text, not {value!r:.60}")
