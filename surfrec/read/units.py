"""Length units as files spell them."""

METRES = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}
_SPELLINGS = {"micron": "um", "micrometer": "um", "\xb5m": "um", "millimeter": "mm", "centimeter": "cm"}
_SPELLINGS |= {"meter": "m", "kilometer": "km", "inch": "in", "inche": "in", "foot": "ft", "feet": "ft"}


def unit_named(name: str | None) -> str | None:
    """The symbol of the unit called `name`, or None if it is not a known length."""
    word = (name or "").strip().lower().replace("metre", "meter").removesuffix("s")
    return word if word in METRES else _SPELLINGS.get(word)
