"""Finite-sample inference from differentially private releases, by repro samples."""

from ray_repro import depths, models
from ray_repro.depths.scalar import Scalar
from ray_repro.engines.ray_engine import RayEngine
from ray_repro.errors import InputError, ModelError, ReproError
from ray_repro.inference.accept import accept
from ray_repro.inference.grid import confidence_grid
from ray_repro.inference.interval import confidence_interval
from ray_repro.inference.pvalue import estimate, p_value, p_value_curve
from ray_repro.jobs.python import load, run, study, table
from ray_repro.mechanisms.noise import Noise
from ray_repro.model import Model
from ray_repro.parameters import Integer, Real
from ray_repro.version import __version__

__all__ = [
    "InputError",
    "Integer",
    "Model",
    "ModelError",
    "Noise",
    "RayEngine",
    "Real",
    "ReproError",
    "Scalar",
    "__version__",
    "accept",
    "confidence_grid",
    "confidence_interval",
    "depths",
    "estimate",
    "load",
    "models",
    "p_value",
    "p_value_curve",
    "run",
    "study",
    "table",
]
