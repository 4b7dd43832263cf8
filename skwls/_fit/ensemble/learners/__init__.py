"""The kinds of member. A learner joins the ensemble when its module is imported here."""

from skwls._fit.ensemble.learners import kernel as kernel
from skwls._fit.ensemble.learners import mean as mean
from skwls._fit.ensemble.learners import polynomials as polynomials
