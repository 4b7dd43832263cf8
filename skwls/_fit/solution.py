"""What a fit returns."""

from dataclasses import dataclass
from typing import Self

from skwls._fit.learner import LEARNERS, Starts
from skwls._fit.shrinkage.priors import Prior
from skwls._fit.stability.rule import Certificate
from skwls._fit.validation.consistency import Dispute
from skwls._linalg.gramian import Spectrum
from skwls._models import Source, Stored, Surrogate, restore_model, with_source
from skwls._typing import Array
from skwls.bases import Basis

# A prior that was learned from fewer results than this is no better than the first guess.
_LEAST_RESULTS = 6


@dataclass(frozen=True)
class Fit:
    """A model, the check of its stability, and what the next fit starts from.

    Attributes
    ----------
    model : Surrogate
    certificate : Certificate
    n_results : int
    prior : Prior or None
        What was learned about the sizes of the linear expansion's coefficients.
    variance_factor : float
        The factor by which the model's posterior variance was multiplied.
    bounds : ndarray of shape (2, d), or None
        Bounds on the inputs. The results beyond them were so extreme that they are left out.
    outliers : tuple of int
        The keys of results that look like mistakes. They are still in the model.
    loo_error : float
        The relative leave-one-out error. It decides how far into the tails the next runs may go.
    starts : dict or None
        The warm starts of an ensemble's members. None if no ensemble was asked for.
    error_modes : ndarray of shape (r, k), or None
        A matrix M for which MᵀM approximates the correlations between the outputs' errors.
    residuals : ndarray of shape (n, k), or None
        As `Problem.relative` gives them. They are kept only until ``error_modes`` is known.
    disputed : tuple of Dispute
        The derivatives that disagree with the values, and are left out.
    """

    model: Surrogate
    certificate: Certificate
    n_results: int
    prior: Prior | None = None
    variance_factor: float = 1.0
    bounds: Array | None = None
    outliers: tuple[int, ...] = ()
    loo_error: float = 1.0
    starts: Starts | None = None
    error_modes: Array | None = None
    residuals: Array | None = None
    disputed: tuple[Dispute, ...] = ()

    @property
    def n_certified(self) -> int:
        """The paper's m."""
        return len(self.certificate.terms)

    @property
    def trusted_prior(self) -> Prior | None:
        """The prior, or None if it is better to start afresh."""
        return self.prior if self.n_results >= _LEAST_RESULTS else None

    def stored(self) -> Stored:
        """Return the section ``fitted`` of a file; see docs/formats.md."""
        certificate = self.certificate
        return {
            "model": self.model.stored(),
            "n_results": self.n_results,
            "variance_factor": self.variance_factor,
            "error_modes": self.error_modes,
            "reach": self.bounds,
            "suspects": self.outliers,
            "disputed": list(map(tuple, self.disputed)),
            "rule": {
                "terms": certificate.terms,
                "sample": certificate.runs,
                "root_weights": certificate.roots,
                "eigenvalues": tuple(certificate.ends),
                "refused": certificate.refused,
            },
        }

    def stored_with_start(self) -> Stored:
        """Return the same with all that the next fit starts from."""
        lineups = [
            {"outputs": outputs, "forms": [learner.stored(start) for learner, start in pairs]}
            for outputs, pairs in (self.starts or {}).items()
        ]
        return self.stored() | {
            "misfit": self.loo_error,
            "lineups": lineups,
            "blended": self.starts is not None,
            "boosts": self.certificate.boosts,
            "prior": self.prior and self.prior._asdict(),
        }

    @classmethod
    def restore(cls, basis: Basis, stored: Stored, guide: Source | None = None) -> Self:
        """Return a stored fit or warm start. Its ``guide`` is stored apart from it."""
        rule, prior = stored["rule"], stored.get("prior")
        sample = rule["terms"], rule["sample"], rule["root_weights"], Spectrum(*rule["eigenvalues"])
        starts = {
            tuple(map(int, each["outputs"])): [
                LEARNERS[f["core"]].restore(f) for f in each["forms"]
            ]
            for each in stored.get("lineups", ())
        }
        return cls(
            restore_model(basis, with_source(stored["model"], guide) if guide else stored["model"]),
            Certificate(*sample, rule["refused"], stored.get("boosts")),
            stored["n_results"],
            prior and Prior(**prior),
            stored["variance_factor"],
            stored.get("reach"),
            stored.get("suspects", ()),
            stored.get("misfit", 1.0),
            starts if stored.get("blended") else None,
            stored.get("error_modes"),
            disputed=tuple(Dispute(*each) for each in stored.get("disputed", ())),
        )
