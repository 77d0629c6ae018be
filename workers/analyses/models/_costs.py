"""What one fit of each model costs. `benchmarks.models` compares these with measurements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coda_engine import models
from coda_engine.arrays import Array, centred
from coda_engine.errors import CodaError
from coda_engine.models._contest import LARGE_POOL
from coda_engine.models.stepwise import MAX_PAIRED_PARTS, Criterion, Strategy
from coda_engine.transforms import closure
from workers.analyses.models._study import Study
from workers.contract import CELL_SECONDS, PRODUCT_SECONDS, Cost

PILOT_PARTS = 300
PILOT_TERMS = 30


def _n_pairs(n_parts: int) -> int:
    return n_parts * (n_parts - 1) // 2


def permutation_seconds(study: Study, *, paired: bool) -> float:
    """One permutation test of the largest statistic."""
    size, n_parts = study.x.shape
    n_candidates = _n_pairs(n_parts) if paired else n_parts
    each = CELL_SECONDS * (5 * size + n_candidates) + PRODUCT_SECONDS * study.x.size
    return float(1e-3 + study.request.permutations * each)


def composition_test_seconds(study: Study, n_powers: int | None) -> float:
    return (n_powers or 1) * permutation_seconds(study, paired=not n_powers and study.x.shape[1] <= MAX_PAIRED_PARTS)


@dataclass(frozen=True)
class Search:
    """`strategy` is None for single parts."""

    criterion: Criterion
    max_terms: int
    shortlist: int | None
    strategy: Strategy | None = None


def _pilot(study: Study, search: Search) -> models.Selection | None:
    """A quick search among the likeliest parts. Only the data can tell how long the real one runs."""
    parts = study.candidates
    if len(parts) > PILOT_PARTS:
        roots = centred(closure(study.x)[:, parts] ** 0.25)
        parts = parts[np.argsort(-np.abs(study.y @ roots) / np.maximum(roots.std(axis=0), 1e-300))[:PILOT_PARTS]]
    options: dict[str, Any] = {
        "criterion": "bonferroni" if search.criterion == "permutation" else search.criterion,
        "max_terms": min(search.max_terms, PILOT_TERMS),
        "shortlist": 1,
        **study.whole,
    }
    cells = len(study.y) * len(parts)
    study.run.prepare(0.01 + 10 * cells * (2 * CELL_SECONDS + len(parts) * PRODUCT_SECONDS), 6 * study.x.size)
    try:
        if search.strategy is None:
            return models.stepwise_power(study.x, study.y, 0.25, study.family, candidates=parts, **options)
        return models.stepwise_logratios(study.x[:, parts], study.y, study.family, strategy=search.strategy, **options)
    except CodaError:
        return None


def _losses(study: Study, search: Search, n_candidates: int) -> Array:
    """For each step to expect, minus the log-likelihood per sample that it starts from, if the response is binary."""
    pilot = _pilot(study, search)
    if pilot is None:
        return np.full(min(search.max_terms, 5), 0.5)
    # A perfect fit needs no further step, and in a large pool the step that finds it ends early.
    spared = pilot.fit.separated * (2 if n_candidates > LARGE_POOL and not search.shortlist else 1)
    losses = np.r_[0.6, -pilot.log_likelihoods / len(study.y)]
    count = max(1, len(losses) - spared)
    if pilot.truncated:
        count = min(search.max_terms, len(study.y), len(study.candidates)) + 1
    padded = np.pad(losses, (0, count), mode="edge")[:count]
    return np.maximum(padded, 0.1) if study.family == "binomial" else np.full(count, 0.5)


def stepwise(study: Study, search: Search) -> Cost:
    """One forward selection."""
    size, n_parts = study.x.shape
    paired = search.strategy is not None
    n_candidates = _n_pairs(n_parts) if paired else n_parts
    losses = _losses(study, search, n_candidates)
    candidates = np.full(len(losses), float(n_candidates))
    if search.strategy == "common_reference":
        candidates[1:] = n_parts
    steps = 2e-4 + 0.15 * CELL_SECONDS * study.x.size + 4 * CELL_SECONDS * (size + n_parts) + np.zeros(len(losses))
    if paired:
        steps += 2e-4 + 2 * CELL_SECONDS * study.x.size + candidates * (CELL_SECONDS + 0.8 * size * PRODUCT_SECONDS)
    if study.family != "gaussian":
        steps += 1.2e-3 + size * CELL_SECONDS * (n_parts + 12 * (len(losses) + 4 + 2 * study.covariates.shape[1]))
        # The nearer the fit is to separation, the more candidates need a bound of their own, or a fit.
        compared = np.minimum(candidates, search.shortlist or np.inf)
        steps += compared * CELL_SECONDS * (80 / losses**2 + 0.4 * size * paired)
    if search.criterion == "permutation":
        steps += permutation_seconds(study, paired=paired)
    held = 6 * study.x.size + paired * 10 * min(n_candidates, 65_536) + (study.family != "gaussian") * 4e5
    if search.criterion == "permutation" or study.design.terms:
        held += 2 * study.request.permutations * (n_parts + min(size, 2000))
    return Cost(float(2e-3 + (8 + 8 * paired) * CELL_SECONDS * study.x.size + steps.sum()), held=held)


def elastic_net(study: Study, n_penalties: int, mixing: float) -> Cost:
    """One path."""
    size, n_parts = study.x.shape
    pairs = _n_pairs(n_parts)
    n_active = min(min(size, n_parts) / mixing, pairs) / 2
    newton = 5e-4 + CELL_SECONDS * (size * (n_active + 12) + min(pairs, 20_000)) + PRODUCT_SECONDS * size * n_active**2
    steps = n_penalties * (2 if study.family == "gaussian" else 4)
    scans = pairs * (size * PRODUCT_SECONDS + (2 + n_penalties / 14) * CELL_SECONDS)
    held = 5 * study.x.size + 4 * size * n_active + (pairs / 4 + 400 * n_parts + 3e5 if pairs > 20_000 else 12 * pairs)
    return Cost(steps * newton + scans, held=held + 1.5 * n_penalties * size)
