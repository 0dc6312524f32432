"""What is said when an answer rests on the shape of the records' distribution."""

from collections.abc import Callable


def _leans_on_family(
    family: str,
    beyond: float,
    quantity: str,
    fitted: float,
    clamped: float,
    instead: str,
    about: str | None = None,
    cancelled: float = 0.0,
) -> str:
    tails = (
        f" Those in each tail move the {quantity} by {cancelled:.4g} or more, and only the family "
        "says that the two cancel."
    )
    return (
        f"This answer leans on the {family} family. The fit has {beyond:.1%} of the records beyond "
        f"the clamp, and so puts the {quantity} at {fitted:.4g}, where the clamped data show "
        f"{clamped:.4g}.{tails if cancelled else ''} If the data may be skewed or otherwise not "
        f"{family}, use {instead}, which needs no family."
    )


def _impossible_variance(too: str) -> str:
    causes = {
        "large": "the 'clamp' is the one that was used, that a standard deviation or a sum of "
        "squares was not given as the variance",
        "small": "the numbers are in the order of the summaries, that a variance or a standard "
        "deviation was not given as the sum of squares",
    }
    return (
        f"The released variance or sum of squares is too {too} for any records within the clamp "
        "that have this mean, by far more than the noise explains, so this answer cannot be "
        f"trusted. Check that {causes[too]}, and that the noise is not larger than stated."
    )


WORDINGS: dict[str, str | Callable[..., str]] = {
    "leans_on_family": _leans_on_family,
    "too_skewed": (
        "The records are too skewed for a sample of this size to have a normal mean, so an "
        'interval may be too short and a p-value too small: use population = "bounded", which '
        "holds at any sample size."
    ),
    "impossible_mean": (
        "The released mean is outside the clamp by far more than the noise explains, so this "
        "answer cannot be trusted. Check that the 'clamp' is the one that was used, that a sum "
        "was not given as the mean, and that the noise is not larger than stated."
    ),
    "impossible_variance": _impossible_variance,
    "few_unclamped_records": (
        "This answer rests on values of the parameters at which only about {records:g} records are "
        "within the clamp, where the simulator for large samples is unreliable: set "
        'simulator = "records".'
    ),
}
