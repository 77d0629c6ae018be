"""The requests to run next. Each is put through its own analysis's checks before it is proposed."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from pydantic import ValidationError

from coda_engine.errors import CodaError
from workers.analyses import clustering, description, ordination, outliers, zeros
from workers.analyses.abundance import _linear
from workers.analyses.groups import _permanova
from workers.analyses.screen._anomalies import Anomalies
from workers.analyses.screen._census import Census
from workers.analyses.screen._columns import Columns
from workers.analyses.screen._remedies import Json, Remedy, ZeroAdvice, asked_zeros, remedies, table_as_given
from workers.analyses.screen._result import NextRequest
from workers.analyses.transforms import _operations
from workers.contract import Analysis, Deferred, Limits, Run
from workers.frame import Frame, label
from workers.preparation import Data, joined

MAX_REQUESTS = 3
# A larger table takes too long to try, so it gets only requests that are sure to pass, as jobs.
MAX_TRIED_CELLS = 1_000_000
TRIAL_SECONDS = 1.0
MAX_DIRECT_SECONDS = 3.0
MAX_TREE_LEAVES = 2000
# With fewer parts, most may change together, which leaves differential abundance no reference.
MIN_ABUNDANCE_PARTS = 10
MAP_DIMENSIONS = 5
CONTROL = re.compile(r"controls?|ctrl|healthy|normal|placebo|baseline|untreated|wt|hc|no|non.*|false|0", re.IGNORECASE)


@dataclass(frozen=True)
class Idea:
    """`options` are the fields of the request, and `data` those of its data without their source."""

    analysis: Analysis
    title: str
    reason: str
    data: Json
    options: Json


@dataclass(frozen=True)
class Proposer:
    """`frame` is the table as it is stored."""

    spec: Data
    frame: Frame
    census: Census
    columns: Columns
    anomalies: Anomalies

    @property
    def _can_try(self) -> bool:
        return self.census.data.values.size <= MAX_TRIED_CELLS

    def seconds(self, analysis: Analysis, data: Json, options: Json) -> float | None:
        """What a request would take, or None if its analysis refuses it."""
        if not self._can_try:
            return np.inf
        trial = Run(lambda _: self.frame, Limits(), 1, direct=False, allowance=TRIAL_SECONDS)
        try:
            request = analysis.request.model_validate({"data": {"dataset": "screened", **data}, **options})
            plan = next(analysis.function(request, trial))
            trial.spend(plan.cost)
        except (CodaError, Deferred, ValidationError, np.linalg.LinAlgError):
            return None
        return trial.seconds if plan.cost.cells <= Limits.direct_cells else np.inf

    def mend(self, advice: list[ZeroAdvice]) -> Remedy | None:
        """The first way to a table without gaps or zeros that works."""
        methods = [*asked_zeros(self.spec), *(one.option for one in advice)]
        for remedy in remedies(self.spec, self.census):
            needs_method = self.spec.zeros or self.census.zeros.by_part[remedy.parts].any()
            for method in methods if needs_method else [None]:
                options = remedy.options | ({"zeros": method} if method else {})
                if self.seconds(description.describe, options, {}) is not None:
                    effects = [f"replaces zeros by {method['method']}"] if method else []
                    return replace(remedy, options=options, effects=[*remedy.effects, *effects])
        return None

    def _with_columns(self, data: Json, *names: str | None) -> Json | None:
        """The options that also cope with gaps in these columns, if any do."""
        if not any(self.columns.sizes[name][None] for name in names if name):
            return data
        return None if data.get("missing") == "em" else data | {"missing": "drop_samples"}

    def _factors(self, *names: str) -> Json:
        numeric = [name for name in names if name not in self.frame.metadata or self.frame.can_be_part(name)]
        return {"factors": numeric} if numeric else {}

    def _designs(self, data: Json) -> Iterator[tuple[str, list[str], Json, Json]]:
        """A group, the batches to allow for, and the options of the data and of the subject: the fullest first."""
        subject = self.columns.subject
        batches = [column.name for column in self.columns.telling_batches[:1]]
        for group in self.columns.groups:
            for covariates in [batches, []] if batches and self._can_try else [[]]:
                if (usable := self._with_columns(data, group, subject, *covariates)) is not None:
                    yield group, covariates, usable, {"subject": subject} if subject else {}

    def _maps(self, data: Json) -> Iterator[Idea]:
        wide = {"dimensions": MAP_DIMENSIONS} if min(self.census.data.shape) > 4 * MAP_DIMENSIONS else {}
        reason = "A logratio biplot shows which samples are alike, and which parts set them apart."
        for group, _, usable, subject in self._designs(data):
            options = {"group": group, **subject, **wide, "seed": 1}
            yield Idea(ordination.lra, f"Map the samples by {group}", reason, usable, options)
        yield Idea(ordination.lra, "Map the samples", reason, data, wide)

    def _tests(self, data: Json) -> Iterator[Idea]:
        for group, covariates, usable, subject in self._designs(data):
            terms = [*covariates, group]
            reason = f"PERMANOVA asks whether the whole composition differs by '{group}'{_beyond(covariates, subject)}."
            options = {"terms": terms, **self._factors(*terms), **subject, "seed": 1}
            yield Idea(_permanova.permanova, f"Test for a difference by {group}", reason, usable, options)

    def _abundances(self, data: Json) -> Iterator[Idea]:
        for group, covariates, usable, subject in self._designs(data):
            levels = [label(cell) for cell in self.columns.sizes[group] if cell is not None]
            reference, compared, *others = sorted(levels, key=lambda level: not CONTROL.fullmatch(level))
            reason = f"LinDA tests each part in '{compared}' against '{reference}'{_beyond(covariates, subject)}."
            if others:
                reason += " `compared` and `reference` choose other groups."
            options: Json = {"variable": group, "reference": reference, "compared": compared}
            options |= ({"covariates": covariates} if covariates else {}) | self._factors(*covariates, group) | subject
            yield Idea(_linear.linda, f"Find the parts that differ by {group}", reason, usable, options)

    def _outliers(self, remedy: Remedy) -> Iterator[Idea]:
        if self.anomalies.outliers is None:
            return
        kept = self.census.data.parts_where(remedy.parts)
        parts = [part for part in kept if part in self.anomalies.robust_parts]
        data = remedy.options
        reason = "Robust distances show which samples lie apart, and the logratios that make them stand out."
        if parts != kept:
            data = data | {"parts": parts}
            reason += f" They use the {len(parts)} parts that nearly all samples have."
        if len(parts) >= 2:
            yield Idea(outliers.find_outliers, "Look at the outliers", reason, data, {"seed": 1})

    def _ideas(self, remedy: Remedy) -> Iterator[Iterable[Idea]]:
        """For each question, from the most useful down, the ways to ask it."""
        size = len(self.census.totals)
        data = remedy.options
        parts = self.census.data.parts_where(remedy.parts)
        if size >= 3:
            yield self._maps(data)
        yield self._tests(data)
        if self.census.sequenced and len(parts) >= MIN_ABUNDANCE_PARTS:
            yield self._abundances(data)
        yield self._outliers(remedy)
        if len(parts) == 3:
            yield [Idea(description.ternary, "Draw the ternary plot", "Three parts can be seen whole.", data, {})]
        if 4 <= size <= MAX_TREE_LEAVES:
            reason = "A tree shows whether they fall into groups."
            yield [Idea(clustering.ward, "Cluster the samples", reason, data, {})]
        reason = "It gives the typical composition, and the parts that vary most."
        yield [Idea(description.describe, "Describe the centre and variance", reason, data, {})]
        if self._can_try:
            reason = "It gives each part's share."
            yield [Idea(_operations.subcomposition, "Close the samples", reason, data, {"parts": parts})]

    def _request(self, idea: Idea, seconds: float, effects: list[str]) -> NextRequest:
        source: Json = {"dataset": self.spec.dataset}
        if self.spec.table:
            source = {"table": table_as_given(self.spec.table)}
            if metadata := source["table"].pop("metadata", None):
                source["metadata"] = metadata
        body: dict[str, Any] = {"data": source | idea.data, **idea.options}
        if seconds > MAX_DIRECT_SECONDS:
            body["job"] = {"labels": {"proposed-by": "screen"}}
        reason = f"{idea.reason} The request {joined(effects)}." if effects else idea.reason
        name = idea.analysis.name
        return NextRequest(title=idea.title, reason=reason, analysis=name, route=f"/v1/{name}", body=body)

    def _accepted(self, remedy: Remedy) -> Iterator[NextRequest]:
        """For each question, the first way to ask it that its analysis accepts."""
        for ways in self._ideas(remedy):
            for idea in ways:
                if (seconds := self.seconds(idea.analysis, idea.data, idea.options)) is not None:
                    dropping = idea.data.get("missing") != remedy.options.get("missing")
                    lacking = ["leaves out the samples that lack a value in its columns"] if dropping else []
                    yield self._request(idea, seconds, [*remedy.effects, *lacking])
                    break

    def propose(self, remedy: Remedy | None) -> list[NextRequest]:
        """The most useful requests that run."""
        requests = list(islice(self._accepted(remedy), MAX_REQUESTS)) if remedy else []
        data = self.spec.model_dump(include={"parts", "filter", "where"}, exclude_none=True)
        idea = Idea(zeros.patterns, "Count the zeros", "It takes any table, and shows where the zeros lie.", data, {})
        if len(requests) < 2 and self.census.data.shape[1] >= 2 and (seconds := self.seconds(zeros.patterns, data, {})):
            requests.append(self._request(idea, seconds, []))
        return requests


def _beyond(covariates: list[str], subject: Json) -> str:
    allowed = [f"the batch '{name}'" for name in covariates]
    allowed += [f"repeated samples of each '{name}'" for name in subject.values()]
    return f", allowing for {' and '.join(allowed)}" if allowed else ""
