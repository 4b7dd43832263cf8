"""Model files, and what earlier releases stored."""

from skwls._io.exporting import export
from skwls._io.files import load, save
from skwls._io.sheets import read_sheet

__all__ = ["export", "load", "read_sheet", "save"]
