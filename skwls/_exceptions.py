"""Warnings and errors."""


class StabilityWarning(UserWarning):
    """The space that was asked for fails the Gramian rule on the sample at hand."""


class OracleError(RuntimeError):
    """The oracle fails at every point, so the study cannot go on."""
