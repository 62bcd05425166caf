"""Model files: a NumPy archive of plain arrays and a JSON header. Nothing in one is ever executed."""

FORMAT = "surfrec model"
VERSION = 1
HEADER = "surfrec"  # the name of the first array, which holds the JSON as UTF-8


def starts_as_model(start: bytes) -> bool:
    """Whether a file's first 41 bytes or more open a zip archive whose first member is the header."""
    return start.startswith(b"PK") and start.startswith(f"{HEADER}.npy".encode(), 30)
