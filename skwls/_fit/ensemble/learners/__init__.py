"""The kinds of member. A learner joins the ensemble when its module is imported here."""

from skwls._fit.ensemble.learners import averaged, guided, kernel, mean, polynomials
