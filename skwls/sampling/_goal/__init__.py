"""What a study can aim at. A goal can be saved and loaded once its module is imported here."""

from skwls.sampling._goal.base import Goal
from skwls.sampling._goal.exceedance import Exceedance

# Pickles name the class by this module, wherever its code lives.
Exceedance.__module__ = __name__
