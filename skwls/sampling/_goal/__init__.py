"""What a study can aim at. A goal can be saved and loaded once its module is imported here."""

from skwls.sampling._goal.base import Goal
from skwls.sampling._goal.exceedance import Exceedance
from skwls.sampling._goal.optimum import Optimum

# Pickles name the classes by this module, wherever their code lives.
Exceedance.__module__ = Optimum.__module__ = __name__
