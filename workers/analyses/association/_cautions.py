"""What can make parts look associated when they are not: shared replacements, and samples that are not independent."""

from collections.abc import Sequence

from coda_engine.errors import listing
from workers.contract import Run
from workers.preparation import Prepared, warn_of_subjects

NOT_EVIDENCE = "A large p-value is not evidence of association: judge by φ, ρ and the variance of the balance."
# Parts that are all replaced in this share of the samples have a steady ratio for that reason alone.
MOSTLY = 0.5


def warn_of_dependence(data: Prepared, run: Run, group: str | None = None) -> None:
    """The tests of association take every sample as independent."""
    remedy = "If it is, keep one sample of each subject with `where`, or judge by the measures and not by the tests."
    warn_of_subjects(data, [group], run.warn, remedy)


def warn_of_shared_zeros(data: Prepared, run: Run, balances: Sequence[tuple[str, Sequence[int]]]) -> None:
    """Name the balances, each given with its parts, that are mostly a ratio of replacements."""
    if not data.replaced.any():
        return
    hollow = [name for name, parts in balances if data.replaced[:, list(parts)].all(axis=1).mean() >= MOSTLY]
    if hollow:
        run.warn(
            f"In {listing(hollow)}, all the parts are zero in at least half of the samples, so the ratio is steady "
            "because they are absent together. Leave such parts out with `filter.min_prevalence`."
        )
