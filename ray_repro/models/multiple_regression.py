"""Multiple regression from noisy sums of products."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.errors import InputError
from ray_repro.mechanisms.noise import uniforms
from ray_repro.mechanisms.privacy import Privacy, takes_privacy
from ray_repro.model import Seeds
from ray_repro.models.builtin import BuiltIn
from ray_repro.models.regression import checks
from ray_repro.models.regression.design import FixedDesign
from ray_repro.models.regression.matrix import INTERCEPT, from_upper, labelled, read_matrix
from ray_repro.models.regression.noise import MatrixNoise, entry_names, has_budget, is_matrix
from ray_repro.parameters import Real
from ray_repro.validation import Count, Span, refuse_unknown

MOST_COVARIATES = 50  # the search has been checked up to here, and its cost grows as k^4
Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


class MultipleRegression(BuiltIn):
    """Least squares from noisy sums of products of (1, covariates, response).

    Each record is a row z = (1, covariates, response), with each variable clamped before anything
    is multiplied. The release is the symmetric matrix of the sums of z[i] z[j] over the records,
    not centred and not divided by n. Each entry on or above the diagonal has noise of its own. The
    covariates may have any distribution. The parameters are "intercept" and one coefficient for
    each covariate. docs/regression.md is the guide.

    Args:
        covariates: Their names; at most 50.
        response: Its name.
        n: The public number of records. Leave it out if the matrix's first entry has noise too.
        population: "fixed" asks for the least-squares coefficients of the confidential data set,
            and assumes nothing about the records. "linear" asks for those of the population, and
            assumes independent records whose errors have mean 0 and one variance at every x.
        clamp: The range of each variable, by name, or one range for them all. A budget needs it.
        pilot: For a study, the exact sums of products of public or made-up data like those to be
            released. Without it a study's covariates are uniform within their clamps.
        noise: One law, such as `{"gaussian": 8}`, whose scale may be a matrix with 0 for each exact
            sum. Or give a budget, which is shared equally among the noisy sums.

    Example:
        >>> model = rr.models.MultipleRegression(["x"], "y", n=1000, noise={"gaussian": 2})
        >>> products = [[1000, 3.1, 101.9], [3.1, 331.0, 167.2], [101.9, 167.2, 140.5]]
        >>> found = rr.confidence_interval(model, products, "x")
        >>> round(found.low, 2), round(found.high, 2)
        (0.49, 0.52)
    """

    @takes_privacy()
    def __init__(
        self,
        covariates: Names,
        response: str,
        n: Count | None = None,
        *,
        privacy: Privacy,
        population: Literal["fixed", "linear"] = "fixed",
        clamp: Span | dict[str, Span] | None = None,
        pilot: Any = None,
    ) -> None:
        self.variables = (INTERCEPT, *covariates, response)
        self.n, self.population, self.budgeted = n, population, has_budget(privacy)
        _check_variables(self.variables, n)
        self.clamps = _clamps(clamp, self.variables)
        self.matrix_noise = MatrixNoise.of(privacy, self.variables, self.clamps, n is not None)
        self.pilot = None if pilot is None else read_matrix(pilot, self.variables, "'pilot'")
        if population == "fixed":
            self.cautions = ()  # the records need not be independent
        super().__init__(
            dict.fromkeys(self.variables[:-1], Real()),
            release=entry_names(self.variables)[n is not None :],
        )

    @property
    def settings(self) -> dict[str, Any]:
        return self._settings

    @settings.setter
    def settings(self, given: dict[str, Any]) -> None:
        """Matrices are kept as plain numbers, so that a stored run does not depend on a file.
        The population is kept even if it was not stated, so that a report can say whose it is."""
        self._settings = dict(given, population=self.population)
        if self.pilot is not None:
            self._settings["pilot"] = labelled(self.pilot, self.variables)
        if is_matrix(given.get("noise")):
            noise = self.matrix_noise
            self._settings["noise"] = {noise.kind.kind: labelled(noise.scales, self.variables)}

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self.settings.items()}
        if self.pilot is not None:
            shown["pilot"] = "<matrix>"
        if is_matrix(self.settings.get("noise")):
            shown["noise"] = f"{{{self.matrix_noise.kind.kind!r}: <matrix>}}"
        return f"MultipleRegression({', '.join(f'{k}={text}' for k, text in shown.items())})"

    def exact_products(self, records: Any) -> Any:
        """The sums of products of some records, clamped as this model states, with no noise.

        Args:
            records: A DataFrame, or a dictionary, with a column for each variable.

        Returns:
            The matrix as a labelled DataFrame, to add noise to or to use as a `pilot`.

        Example:
            >>> model = rr.models.MultipleRegression(["x"], "y", clamp=(0, 2), gdp=1)
            >>> model.exact_products({"x": [0, 1, 5], "y": [1, 1, 2]}).loc["x"].tolist()
            [3.0, 5.0, 5.0]
        """
        import pandas as pd

        refuse_unknown("column of the records", self.variables[1:], pd.DataFrame(records).columns)
        columns = np.column_stack([np.asarray(records[name], float) for name in self.variables[1:]])
        if np.isnan(columns).any():
            raise InputError("The records have missing values: drop those records, or fill them.")
        rows = np.column_stack([np.ones(len(columns)), columns])
        rows = rows if self.clamps is None else np.clip(rows, *self.clamps.T)
        return pd.DataFrame(rows.T @ rows, list(self.variables), list(self.variables))

    def read_release(self, observed: Any) -> Any:
        """A matrix, or `{"products": matrix}`, as its entries on and above the diagonal."""
        if isinstance(observed, Mapping) and "products" in observed:
            observed = observed["products"]
        elif _is_flat(observed, self.release or ()):
            return observed
        elif _is_list(observed, len(entry_names(self.variables))):
            observed = from_upper(np.asarray(observed), len(self.variables))  # it starts with n
        products = read_matrix(observed, self.variables, "The matrix", subset=not self.budgeted)
        checks.check_count(products, self.n)
        return self.entries(products)

    def as_published(self, observed: Array) -> Array:
        products = self.matrices(observed)
        checks.check_possible(products, self.matrix_noise, self.variables, self.clamps)
        return observed

    def diagnose(self, observed: Array, best_fit: Any, witnesses: Any) -> tuple[Diagnostic, ...]:
        return checks.copied_sums(self.matrices(observed), self.matrix_noise, self.variables)

    def describe_noise(self) -> str:
        return self.matrix_noise.describe()

    def entries(self, matrices: Array) -> Array:
        """Matrices as releases."""
        return matrices[..., *np.triu_indices(len(self.variables))][..., self.n is not None :]

    def matrices(self, releases: Array) -> Array:
        """Releases as matrices."""
        if self.n is not None:
            releases = np.insert(releases, 0, self.n, axis=-1)
        return from_upper(releases, len(self.variables))

    @property
    def design(self) -> FixedDesign:
        """The covariates and the errors of a study."""
        if self.pilot is not None:
            return FixedDesign.like(self.pilot, self.n or self.pilot[0, 0])
        clamps = _clamps((-1, 1), self.variables) if self.clamps is None else self.clamps
        return FixedDesign.uniform(clamps, self.n)  # type: ignore[arg-type]

    def releases(self, design: FixedDesign, coefficients: Array, seeds: Seeds) -> Array:
        """A release for each row of seeds."""
        sampling, noise = seeds
        exact = design.products(coefficients, sampling if self.population == "linear" else None)
        return self.entries(exact) + self.matrix_noise.sample(noise)[:, self.n is not None :]

    def _draw_seeds(self, rng: Any, size: int) -> Seeds:
        count = len(self.variables)
        return uniforms(rng, size, count), uniforms(rng, size, count * (count + 1) // 2)

    def _prepare(self, seeds: Seeds) -> Seeds:
        return seeds

    def _generate_batch(self, thetas: Array, seeds: Seeds) -> Array:
        return np.stack([self.releases(self.design, theta, seeds) for theta in thetas])


def _is_flat(observed: Any, names: Sequence[str]) -> bool:
    """Whether this is a list of the entries, or has them by name, as a row of a table does."""
    if hasattr(observed, "keys") and any(key in names for key in list(observed.keys())):
        return True
    return _is_list(observed, len(names))


def _is_list(observed: Any, length: int) -> bool:
    if isinstance(observed, list | tuple):
        return len(observed) == length and all(map(np.isscalar, observed))
    return getattr(observed, "shape", None) == (length,)


def _check_variables(variables: Sequence[str], n: int | None) -> None:
    count = len(variables) - 2
    if not 1 <= count <= MOST_COVARIATES:
        raise InputError(f"'covariates' should name 1 to {MOST_COVARIATES}, but names {count}.")
    for name in variables[1:]:
        if name in (INTERCEPT, "1"):
            raise InputError(f"The model always has an intercept: leave {name!r} out.")
        if variables.count(name) > 1:
            raise InputError(
                f"{name!r} is named twice: name each covariate, and the response, once."
            )
    if n is not None and n <= count + 1:
        raise InputError(
            f"'n' is {n}, but should be above the number of coefficients, {count + 1}."
        )


def _clamps(clamp: Any, variables: Sequence[str]) -> Array | None:
    """A row (low, high) for each variable."""
    if clamp is None:
        return None
    by_name = clamp if isinstance(clamp, Mapping) else dict.fromkeys(variables[1:], clamp)
    refuse_unknown("variable in 'clamp'", by_name, variables[1:])
    if missing := [name for name in variables[1:] if name not in by_name]:
        raise InputError(f"'clamp' has no range for {', '.join(missing)}: give every variable's.")
    return np.array([(1, 1), *(by_name[name] for name in variables[1:])], float)
