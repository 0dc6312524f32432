"""The observed release, and the checks on a model that come before any heavy work."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.errors import InputError, ModelError, unknown
from ray_repro.model import Model, Seeds, parts
from ray_repro.parameters import Box
from ray_repro.search.scorer import not_finite
from ray_repro.validation import has_boolean

PROBE_ROWS = 23  # unlike any likely d, so that a transposed result shows


def as_release(model: Model, observed: Any) -> Array:
    """From a number, a sequence, a mapping or a pandas row. Other keys of a mapping are ignored."""
    if hasattr(observed, "iloc"):
        row = observed.iloc[0] if observed.ndim == 2 and len(observed) == 1 else observed
        labelled = row.ndim == 1 and any(isinstance(key, str) for key in row.index)
        observed = row.to_dict() if labelled else row.to_numpy()
    if isinstance(observed, Mapping):
        for name in model.release or ():
            if name not in observed:
                stray = [key for key in observed if key not in (model.release or ())]
                if len(stray) == 1:
                    raise unknown("key of 'observed'", stray[0], model.release or ())
                raise InputError(f"'observed' has no {name!r}: it needs {_names(model)}.")
        observed = [observed[name] for name in model.release or observed]
    try:
        values = np.atleast_1d(np.array(observed, dtype=float))
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim > 1 or has_boolean(observed):
        raise InputError(f"'observed' should be plain numbers, but is {observed!r}.")
    width = len(model.release) if model.release else probe(model, model.box)[1].shape[1]
    if values.shape != (width,):
        raise InputError(
            f"'observed' has {values.size} number(s), but the model's generate releases {width}"
            f"{f' ({_names(model)})' if model.release else ''}: give one release, whole."
        )
    for k in np.flatnonzero(~(np.abs(values) < 1e100)):
        name = repr(model.release[k]) if model.release else f"number {k + 1}"
        raise InputError(f"{name} of 'observed' is {values[k]} (NaN or too large): give its value.")
    model.check_release(values)
    return values


def check_seeds(model: Model, seeds: Seeds) -> None:
    """Refuse seeds that were drawn for another model, or for another n."""
    if "seed shapes" not in model.cache:
        own = parts(model.draw(np.random.default_rng(0), 2))
        model.cache["seed shapes"] = [part.shape[1:] for part in own]
    if (given := [part.shape[1:] for part in parts(seeds)]) != model.cache["seed shapes"]:
        raise InputError(
            f"The rows of 'seeds' have shapes {given}, but this model's have "
            f"{model.cache['seed shapes']}: draw them with its own draw_seeds."
        )


def _names(model: Model) -> str:
    return ", ".join(model.release or ())


def ordinary_theta(box: Box) -> Array:
    """A point well inside the box and of modest size."""
    inset = np.minimum((box.high - box.low) * 0.4, 1.0)
    return box.clip(np.clip(0.7, box.low + inset, box.high - inset))


def probe(model: Model, box: Box) -> tuple[Array, Array]:
    """A theta and a few releases at it, once the simulator has shown itself sound there."""
    if "probe" in model.cache:
        return model.cache["probe"]
    theta = ordinary_theta(box)
    rows = PROBE_ROWS if model.settings is None else 4
    seeds = model.ready(model.draw(np.random.default_rng(0), rows))
    first, second = (model.simulate(theta[None], seeds, rows)[0].copy() for _ in range(2))
    if not np.isfinite(first).all():
        raise not_finite(model, theta)
    if not np.array_equal(first, second):
        raise ModelError(
            "generate gave different values for the same seeds and theta: draw all randomness in "
            "draw_seeds, and leave the seeds unchanged."
        )
    if model.settings is None:
        again = model.ready(model.draw(np.random.default_rng(0), rows))
        if not np.array_equal(first, model.simulate(theta[None], again, rows)[0]):
            raise ModelError("draw_seeds gave different seeds from the same rng: use only `rng`.")
    if model.release is not None and first.shape[1] != len(model.release):
        raise ModelError(
            f"generate returned {first.shape[1]} column(s), but 'release' names {_names(model)}."
        )
    if model.monotone and first.shape[1] != 1:
        raise ModelError("'monotone' is for a release of one number: leave it out.")
    model.cache["probe"] = theta, first
    return theta, first
