"""Model files: a NumPy archive of plain arrays and a JSON header. Nothing in one is ever executed."""

FORMAT = "surfrec model"
VERSION = 1
HEADER = "surfrec"  # the name of the first array, which holds the JSON as UTF-8
