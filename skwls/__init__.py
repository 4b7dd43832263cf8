"""Surrogates of costly simulators by sequential optimal weighted least squares."""

from typing import TYPE_CHECKING

from skwls._lazy import export_lazily, register_former_modules
from skwls._version import __version__

if TYPE_CHECKING:
    from skwls._exceptions import OracleError, StabilityWarning
    from skwls._io import export, load, read_sheet, save
    from skwls._regressor import SequentialWLSRegressor
    from skwls.bases import (
        Categorical,
        ConstrainedBasis,
        CopulaBasis,
        EmpiricalBasis,
        FourierBasis,
        HaarBasis,
        HermiteBasis,
        LegendreBasis,
        Levels,
        PolynomialBasis,
        TensorBasis,
        WaveletBasis,
    )
    from skwls.runs import CommandOracle
    from skwls.sampling import ActiveSampler, Exceedance, Optimum

__all__ = [
    "ActiveSampler",
    "Categorical",
    "CommandOracle",
    "ConstrainedBasis",
    "CopulaBasis",
    "EmpiricalBasis",
    "Exceedance",
    "FourierBasis",
    "HaarBasis",
    "HermiteBasis",
    "LegendreBasis",
    "Levels",
    "Optimum",
    "OracleError",
    "PolynomialBasis",
    "SequentialWLSRegressor",
    "StabilityWarning",
    "TensorBasis",
    "WaveletBasis",
    "__version__",
    "export",
    "load",
    "read_sheet",
    "save",
]

export_lazily(
    __name__,
    {
        "skwls._exceptions": ["OracleError", "StabilityWarning"],
        "skwls._io": ["export", "load", "read_sheet", "save"],
        "skwls._regressor": ["SequentialWLSRegressor"],
        "skwls.bases": [
            "Categorical",
            "ConstrainedBasis",
            "CopulaBasis",
            "EmpiricalBasis",
            "FourierBasis",
            "HaarBasis",
            "HermiteBasis",
            "LegendreBasis",
            "Levels",
            "PolynomialBasis",
            "TensorBasis",
            "WaveletBasis",
        ],
        "skwls.runs": ["CommandOracle"],
        "skwls.sampling": ["ActiveSampler", "Exceedance", "Optimum"],
    },
)
register_former_modules()
