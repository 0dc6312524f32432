"""The paper's Algorithm 1."""

from collections.abc import Mapping
from typing import Any, Unpack

from ray_repro.inference.options import Keywords
from ray_repro.inference.problem import Problem, Question
from ray_repro.inference.results import Acceptance
from ray_repro.model import Model
from ray_repro.search.scorer import not_finite


def accept(
    model: Model, observed: Any, box: Mapping[str, Any] | None = None, **options: Unpack[Keywords]
) -> Acceptance:
    """Whether some theta in `box` is in the confidence set. The result is true or false.

    `box` fixes a parameter with a number or limits it with a pair; the others range freely. True
    is proved by the theta returned. False from a numerical search means that none was found.
    """
    return answer_accept(Problem.of(Question(model, options, null=box), observed))


def answer_accept(problem: Problem) -> Acceptance:
    with problem.searching() as search:
        found = None if problem.box.empty else search.accept(problem.box, problem.need)
        tally = problem.scorer.tally
        if tally.nearest_failure is not None and tally.failures == tally.evaluations:
            raise not_finite(problem.model, tally.nearest_failure)  # nothing was judged
        theta = problem.box.named(found.theta) if found else None
        return Acceptance(theta=theta, **problem.provenance(search))
