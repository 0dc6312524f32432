"""What is said about a search among repro samples, and the set that it found."""

from collections.abc import Callable


def _empty_set(alpha: float, may_be_missed: bool) -> str:
    odds = f"{1 / alpha:.3g}"
    text = (
        "The confidence set is empty: no parameter within the bounds explains this release. Either "
        f"the model does not fit, or this is a one-in-{'twenty' if odds == '20' else odds} "
        "event: check the model's settings and the bounds."
    )
    if may_be_missed:
        text += " If it should fit, the search may have missed a far better fit: give it a 'guess'."
    return text


def _out_of_budget(limit: int | None = None) -> str:
    remedy = "'effort'" if limit is None else f"'max_evaluations' from {limit:,} (or 'effort')"
    return (
        "The search ran out of budget before it met its stopping rule, so what it could not rule "
        f"out counts as plausible: raise {remedy}, or give narrower 'bounds'."
    )


def _separate_pieces(parameter: str, pieces: str) -> str:
    return (
        f"The confidence set for {parameter} has separate pieces, and the interval spans them all: "
        f"{pieces}. If they are mirror images of one solution, give 'bounds' that keep one."
    )


def _few_repro_samples(repro_samples: int, length: int) -> str:
    return (
        f"{repro_samples:,} repro samples are few for a release of {length:,} numbers. The answer "
        f"is valid, but may be needlessly wide: raise 'repro_samples' to {10 * length:,} or more."
    )


WORDINGS: dict[str, str | Callable[..., str]] = {
    "empty_set": _empty_set,
    "inconclusive": (
        "The answer is inconclusive, and rules nothing out: the search found no parameters that "
        "explain this release, and no place where the release pins them all down. Give 'bounds' "
        "near the plausible values, or give the model a 'guess'."
    ),
    "out_of_budget": _out_of_budget,
    "separate_pieces": _separate_pieces,
    "few_repro_samples": _few_repro_samples,
    "simulator_failed": (
        "The simulator gave NaN or infinity at extreme parameters, such as {theta}, which could "
        "not be judged: give 'bounds' that exclude them."
    ),
    "infinite_end": (
        "The {end} end for {parameter} is infinite: this release does not limit it. Give 'bounds' "
        "if you know some; a release with less noise or less clamping would say more."
    ),
    "no_best_fit": (
        "The best fit runs off to infinity in {parameter}, so this release gives no estimate of "
        "it, and perhaps none of the others: ask for an interval, or give 'bounds'."
    ),
    "end_at_bound": (
        "The {end} end for {parameter} is its bound: widen 'bounds' unless you are sure of them."
    ),
    "function_over_box": (
        "The interval for {function} is conservative: the search could not follow this function, "
        "so it is the function's range over a box around the confidence set. A function that "
        "changes smoothly with a real parameter gets a narrower one."
    ),
    "function_undefined": "{function} is undefined for every parameter that fits this release.",
    "function_unbounded": (
        "The interval for {function} is unbounded: this release does not limit it. Give 'bounds' "
        "for the parameters if you know some."
    ),
}
