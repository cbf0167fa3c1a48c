"""The errors gptest raises on purpose. Each message names the cause and the remedy."""

__all__ = ["FitError", "GptestError", "InputError", "StoreError"]


class GptestError(Exception):
    """Base of every error that gptest raises on purpose."""


class InputError(GptestError, ValueError):
    """A file, an argument or a step of a campaign cannot be used as given."""


class FitError(GptestError, ValueError):
    """The data are valid, but do not support the estimate that was asked for."""


class StoreError(GptestError):
    """A campaign's file cannot be read or written."""
