"""The one error that surfrec raises for input it cannot use."""


class SurfrecError(ValueError):
    """Bad input or an impossible request. The message is one line, fit to show to a user."""
