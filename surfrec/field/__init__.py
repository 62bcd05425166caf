"""The implicit function `f = base + level 1 + ... + level L`, in float32 and in the fit's own frame."""
