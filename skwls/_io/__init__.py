"""Saving and loading models without pickle."""

from skwls._io.files import load, save

__all__ = ["load", "save"]
