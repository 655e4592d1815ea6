"""The ARMA point process and INARMA counts for PyMC."""

from importlib import import_module
from typing import Any

from pymc_armapp import baselines, kernels
from pymc_armapp.analysis.backtest import backtest
from pymc_armapp.analysis.branching import branching
from pymc_armapp.analysis.compare import compare
from pymc_armapp.analysis.correlations import acf, pacf, to_inarma
from pymc_armapp.analysis.empirical import empirical_palm
from pymc_armapp.analysis.forecast import forecast
from pymc_armapp.analysis.intensity import intensity
from pymc_armapp.analysis.likelihood import log_likelihood
from pymc_armapp.analysis.many import bootstrap, fit_many
from pymc_armapp.analysis.moments import (
    count_autocovariance,
    mean_intensity,
    palm_intensity,
    spectrum,
)
from pymc_armapp.analysis.network import network, spectral_radius
from pymc_armapp.analysis.pointwise import compute_log_likelihood
from pymc_armapp.analysis.reproduction import reproduction
from pymc_armapp.analysis.residuals import residuals
from pymc_armapp.analysis.sample_latents import sample_immigrants
from pymc_armapp.analysis.shares import shares
from pymc_armapp.analysis.simulate import simulate
from pymc_armapp.backend.parallel import Failure
from pymc_armapp.core.doubts import FitWarning
from pymc_armapp.data import Counts, DataWarning, Events
from pymc_armapp.inarma.distribution import INARMA
from pymc_armapp.inarma.ready_made import inarma_model
from pymc_armapp.inference.em.driver import mcem
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.inference.jump import ModeJump
from pymc_armapp.inference.step import BirthDeath
from pymc_armapp.point_process.distribution import ARMAPointProcess
from pymc_armapp.point_process.multivariate import MvARMAPointProcess
from pymc_armapp.point_process.ready_made import point_process_model
from pymc_armapp.readers.catalogue import load_ridgecrest
from pymc_armapp.readers.files import read_counts, read_events
from pymc_armapp.workflow.answer.fit import Fit, episodes, load
from pymc_armapp.workflow.fitting import fit
from pymc_armapp.workflow.storage.saved import version as _version

__version__ = _version()

__all__ = [
    "INARMA",
    "ARMAPointProcess",
    "BirthDeath",
    "Counts",
    "DataWarning",
    "Events",
    "Failure",
    "Fit",
    "FitWarning",
    "MCEMResult",
    "ModeJump",
    "MvARMAPointProcess",
    "acf",
    "backtest",
    "baselines",
    "bootstrap",
    "branching",
    "compare",
    "compute_log_likelihood",
    "count_autocovariance",
    "empirical_palm",
    "episodes",
    "fit",
    "fit_many",
    "forecast",
    "inarma_model",
    "intensity",
    "kernels",
    "load",
    "load_ridgecrest",
    "log_likelihood",
    "mcem",
    "mean_intensity",
    "network",
    "pacf",
    "palm_intensity",
    "plots",
    "point_process_model",
    "read_counts",
    "read_events",
    "reproduction",
    "residuals",
    "sample_immigrants",
    "shares",
    "simulate",
    "spectral_radius",
    "spectrum",
    "to_inarma",
]


def __getattr__(name: str) -> Any:
    # The pictures need matplotlib, which nothing else does.
    if name == "plots":
        return import_module("pymc_armapp.plots")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
