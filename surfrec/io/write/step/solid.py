"""Finishing the STEP text that Open CASCADE wrote: our header, the user's name, and no date."""

import re

from surfrec.io.write.coordinates import FileCoordinates
from surfrec.io.write.escape import step_text
from surfrec.io.write.step.facets import header

_PRODUCT = re.compile(rb"'Open CASCADE STEP translator[^']*'")


def finished(text: bytes, name: str | None, coordinates: FileCoordinates) -> bytes:
    """The whole file, from the one that Open CASCADE wrote."""
    quoted = step_text(name or "surface")
    data = _PRODUCT.sub(lambda _: quoted.encode("ascii"), text.partition(b"\nDATA;")[2].lstrip())
    return header("solid model", quoted, coordinates) + data
