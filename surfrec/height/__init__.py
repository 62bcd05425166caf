"""Height fields: surfaces z = f(x, y), such as terrain and reliefs."""

from surfrec.height.fitting import fit_height

__all__ = ["fit_height"]
