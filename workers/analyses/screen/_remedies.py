"""The options of `data` that make a table fit for logratios, the best first."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coda_engine.arrays import Array, Indices, Mask, chunks
from coda_engine.errors import listing
from coda_engine.zeros.counts import LIMIT_FRACTION
from workers.analyses.screen._census import Census
from workers.preparation import Data, InputTable, counted

Json = dict[str, Any]
MIN_PREVALENCE = 0.1
# Up to this share of incomplete samples is left out rather than filled.
FEW_INCOMPLETE = 0.05
# An EM is proposed for tables of this shape, where it is quick and well determined.
EM_MAX_SAMPLES = 5000
EM_MAX_PARTS = 60
EM_SAMPLES_PER_PART = 4
MAX_LISTED_LIMITS = 100


@dataclass(frozen=True)
class ZeroAdvice:
    option: Json
    reason: str


@dataclass(frozen=True)
class Remedy:
    """Options of `data`, what they do in words, and the parts that they leave."""

    options: Json
    effects: list[str]
    parts: Mask


def table_as_given(table: InputTable) -> Json:
    """An inline table as a request holds it."""
    fields = {name: value for name, value in table if name in table.model_fields_set or name == "metadata"}
    return {name: value for name, value in fields.items() if value} | {"rows": table.rows}


def _suits_em(size: int, n_parts: int) -> bool:
    return EM_SAMPLES_PER_PART * n_parts <= size <= EM_MAX_SAMPLES and n_parts <= EM_MAX_PARTS


def _for_counts(census: Census) -> Iterator[ZeroAdvice]:
    reason = "A zero count is a part too rare to be seen at that depth"
    if census.positives.by_part.min() >= 2:
        yield ZeroAdvice(
            {"method": "gbm"}, f"{reason}. gbm estimates it from the depth, and keeps the observed ratios."
        )
    yield ZeroAdvice(
        {"method": "pseudocount", "value": 0.5}, f"{reason}. Half a count also serves parts that are almost never seen."
    )


def _have_room(census: Census, censored: Indices, limits: Array) -> bool:
    """Whether these limits of these parts would, in every sample, sum to less than what was measured."""
    values = census.data.values
    totals = np.where(census.totals > 0, census.totals, np.inf)
    return all(((values[run][:, censored] == 0) @ limits < totals[run]).all() for run in chunks(*values.shape))


def _for_measurements(census: Census) -> Iterator[ZeroAdvice]:
    data = census.data
    least = float(census.least.min())
    if data.frame.limits is not None and not (data.cells(np.isnan(data.frame.limits)) & (data.values == 0)).any():
        reason = "The file gives the detection limit of every zero"
        if _suits_em(*data.shape) and census.positives.by_part.min() >= len(data.rows) / 4:
            yield ZeroAdvice({"method": "lr_em"}, f"{reason}, and there are enough samples to predict each below it.")
        yield ZeroAdvice({"method": "multiplicative"}, f"{reason}, so each can become 0.65 times that.")
    censored = np.flatnonzero(census.zeros.by_part)
    limits = np.where(census.least < np.inf, census.least, least)[censored]
    reason = "Zeros are taken as below detection. Where the table gives no limit"
    advice = "if you know the real limits, give those"
    if len(censored) <= MAX_LISTED_LIMITS and _have_room(census, censored, limits):
        option = {"method": "multiplicative", "limits": dict(zip(data.names(censored), limits.tolist(), strict=True))}
        yield ZeroAdvice(option, f"{reason}, the part's smallest value stands in; {advice}.")
    if _have_room(census, censored, np.full(len(censored), least)):
        yield ZeroAdvice(
            {"method": "multiplicative", "limits": least}, f"{reason}, the smallest value stands in; {advice}."
        )
    yield ZeroAdvice(
        {"method": "constant", "value": LIMIT_FRACTION * least}, f"{reason}, they get 0.65 times the smallest value."
    )


def zero_advice(census: Census) -> list[ZeroAdvice]:
    """The zero methods that suit the table as it is, the best first. None if it has no zero."""
    if not census.zeros.total or census.kind == "other":
        return []
    return list(_for_counts(census) if census.kind == "counts" else _for_measurements(census))


def _gap_rules(spec: Data, census: Census, parts: Mask) -> Iterator[tuple[str | None, Mask]]:
    """Values of `missing`, each with the parts that it is to be used on."""
    data = census.data
    gaps = census.gaps.by_part
    if not gaps[parts].any():
        yield None, parts
        return
    if spec.missing != "refuse":
        yield spec.missing, parts
    size = len(data.rows)
    if np.isnan(data.values)[:, parts].any(axis=1).mean() <= FEW_INCOMPLETE:
        yield "drop_samples", parts
    if _suits_em(size, int((fillable := parts & (gaps <= size / 2)).sum())):
        yield "em", fillable
    # The most parts whose gaps cannot cost over half of the samples.
    order = np.argsort(np.where(parts, gaps, size + 1), kind="stable")
    affordable = np.zeros(len(parts), dtype=bool)
    affordable[order[gaps[order].cumsum() <= size / 2]] = True
    yield "drop_samples", parts & affordable
    yield "drop_samples", parts
    yield "drop_samples", parts & np.isin(np.arange(len(parts)), order[:2])


def _remedy(spec: Data, census: Census, missing: str | None, parts: Mask) -> Remedy | None:
    """Leave out, besides, the rare parts and the samples that are then empty. Nothing if too little is left."""
    data = census.data
    options: Json = {}
    effects = []
    rows = np.ones(len(data.rows), dtype=bool)
    if missing and census.gaps.by_part[parts].any():
        options["missing"] = missing
        incomplete = np.asarray(np.isnan(data.values)[:, parts].any(axis=1))
        if missing == "em":
            effects.append("fills the gaps by EM")
        else:
            rows = ~incomplete
            effects.append(f"leaves out {counted(int(incomplete.sum()), 'incomplete sample')}")
    kept = parts
    rule: dict[str, float] = {}
    if (census.positives.by_part[parts] < len(rows)).any() and rows.any():
        positive = data.values > 0
        occupied = rows & positive[:, parts].any(axis=1)
        prevalence = np.count_nonzero(positive[occupied], axis=0) / max(occupied.sum(), 1)
        kept = parts & (prevalence >= MIN_PREVALENCE)
        remaining = rows & positive[:, kept].any(axis=1)
        if (rare := int((parts & ~kept).sum())) > 0:
            effects.append(f"leaves out {counted(rare, 'part')} found in under {MIN_PREVALENCE:.0%} of the samples")
            # A filter says it more briefly than a list, but it cannot see `where` or the samples that it empties.
            if not (spec.where or spec.filter) and (remaining == occupied).all():
                rule["min_prevalence"] = MIN_PREVALENCE
        if (empty := int((rows & ~remaining).sum())) and kept.any():
            rule["min_sample_total"] = float(census.least[kept].min())
            effects.append(f"leaves out {counted(empty, 'empty sample')}")
        rows = remaining
    if kept.sum() < 2 or not rows.any():
        return None
    if not parts.all():
        effects.insert(0, f"leaves out {listing(data.parts_where(~parts), 4)}")
    listed = parts if "min_prevalence" in rule else kept
    if spec.parts or spec.filter or not listed.all():
        options["parts"] = data.parts_where(listed)
    if spec.filter and spec.filter.min_sample_total > rule.get("min_sample_total", 0):
        rule["min_sample_total"] = spec.filter.min_sample_total
    if rule:
        options["filter"] = rule
    if spec.where:
        options["where"] = spec.where
    return Remedy(options, effects, kept)


def remedies(spec: Data, census: Census) -> Iterator[Remedy]:
    """Ways to a complete, nonnegative table. Its zeros are still there."""
    usable = (census.negatives.by_part == 0) & (census.gaps.by_part < len(census.totals))
    if census.kind == "other" or usable.sum() < 2:
        return
    for missing, chosen in _gap_rules(spec, census, usable):
        if remedy := _remedy(spec, census, missing, chosen):
            yield remedy


def asked_zeros(spec: Data) -> list[Json]:
    """The request's own zero method, if it has one."""
    if spec.zeros is None:
        return []
    given = {name: value for name, value in spec.zeros if name in spec.zeros.model_fields_set}
    return [{name: table_as_given(value) if isinstance(value, InputTable) else value for name, value in given.items()}]
