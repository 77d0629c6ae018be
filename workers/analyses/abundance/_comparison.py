"""From a request to the samples, the design and the one column of it whose effect is asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from coda_engine import checks, mixed
from coda_engine.arrays import Array, Indices, Mask
from coda_engine.errors import CodaError, listing
from workers.analyses._study import Study, study_of
from workers.analyses.abundance._fields import AbundanceRequest
from workers.contract import Run
from workers.frame import label
from workers.preparation import NAME_IT, Design, DesignTerm, Prepared, encoded


@dataclass(frozen=True)
class Comparison:
    """`groups` has the rows of the reference and the compared group, in that order, and is empty for a number.

    The variable is the first term of the study, and `column` the tested one of its design.
    """

    study: Study
    column: int
    groups: dict[str, Indices]
    subject: str | None

    @property
    def data(self) -> Prepared:
        return self.study.data

    @property
    def design(self) -> Design:
        return self.study.design

    @property
    def subjects(self) -> Indices | None:
        return self.study.subjects

    @property
    def variable(self) -> str:
        return self.study.names[0]

    @property
    def covariates(self) -> list[str]:
        return self.study.names[1:]

    @cached_property
    def raw(self) -> Array:
        """The table as given, with its zeros and gaps."""
        return self.data.given

    @cached_property
    def sides(self) -> dict[str, Indices]:
        """The two groups, or the two values of a number that has no more."""
        return self.groups or self.study.groups(0)

    @property
    def span(self) -> float:
        """The step in the tested column over which a change is judged: between the sides, or two deviations."""
        values = self.design.matrix[:, self.column]
        return float(np.ptp(values) if self.sides else 2 * values.std())

    @cached_property
    def is_counts(self) -> bool:
        return bool((self.raw == np.rint(self.raw)).all())

    @cached_property
    def absent(self) -> dict[str, Mask]:
        """For each of the two sides, the parts that are zero throughout it."""
        return {name: self.study.absent(rows) for name, rows in self.sides.items()}

    @property
    def one_sided(self) -> Mask:
        """The parts that are absent from either group."""
        return np.asarray(np.any([np.zeros(len(self.data.parts), dtype=bool), *self.absent.values()], axis=0))

    def fields(self, significance: float) -> dict[str, Any]:
        """The fields of a `ComparisonResult`."""
        reference, compared = self.groups or (None, None)
        n_reference, n_compared = [len(rows) for rows in self.groups.values()] or (None, None)
        return {
            "variable": self.variable,
            "reference": reference,
            "compared": compared,
            "n_samples": len(self.data.rows),
            "n_reference": n_reference,
            "n_compared": n_compared,
            "significance": significance,
            "parts": self.data.parts,
            "absent_from_a_group": self.data.parts_where(self.one_sided),
        }


def _two_groups(request: AbundanceRequest, levels: Sequence[str]) -> tuple[str, str]:
    """The reference and the compared group, among the variable's values, of which the first is the default."""
    reference = None if request.reference is None else label(request.reference)
    compared = None if request.compared is None else label(request.compared)
    for name in (reference, compared):
        if name is not None and name not in levels:
            message = f"No sample has '{name}' in '{request.variable}'. Choose from {listing(levels, 12)}."
            raise CodaError("invalid-option", message, parts=[request.variable])
    if reference is None:
        reference = next(level for level in levels if level != compared)
    others = [level for level in levels if level != reference]
    if compared is None and len(others) > 1:
        message = (
            f"'{request.variable}' has {len(levels)} groups. Name in `compared` the one to compare with "
            f"'{reference}': {listing(others, 12)}."
        )
        raise CodaError("invalid-option", message, parts=[request.variable])
    checks.option(compared != reference, f"`reference` and `compared` are both '{reference}'. Name two groups.")
    return reference, others[0] if compared is None else compared


def _as_groups(study: Study) -> list[str] | None:
    """The variable's levels. Two numbers one apart, such as 0 and 1, are two groups: their change is that per unit."""
    if levels := study.design.terms[0].levels:
        return levels
    name = study.names[0]
    sides = study.groups(0)
    for value, rows in sides.items():
        if len(rows) == 1:
            sample = study.data.samples[rows[0]]
            message = f"In '{name}', the group {value} has one sample ('{sample}'). Add samples to it."
            raise CodaError("too-few-samples", message, samples=[sample], parts=[name])
    return list(sides) if sides and np.ptp(study.columns[0]) == 1 else None


def compare(
    request: AbundanceRequest,
    run: Run,
    data: Prepared,
    covariates: Sequence[str] = (),
    factors: Sequence[str] = (),
    subject: str | None = None,
) -> Comparison:
    """Refuse what cannot be fitted. Naming a `reference` or a `compared` group makes a numeric variable a category."""
    variable = request.variable
    if request.reference is not None or request.compared is not None:
        factors = [*factors, variable]
    remedy = "If it is, use abundance/linda with `subject`." if "subject" in request.lacks else NAME_IT
    study = study_of(run, data, [variable, *covariates], factors, subject, subject_remedy=remedy)
    groups: dict[str, Indices] = {}
    column = 0
    if levels := _as_groups(study):
        reference, compared = _two_groups(request, levels)
        others = [level for level in levels if level != reference]
        terms = [DesignTerm(name=variable, levels=[reference, *others]), *study.design.terms[1:]]
        study = replace(study, design=encoded(data, terms))
        column = others.index(compared)
        members = study.groups(0)
        groups = {reference: members[reference], compared: members[compared]}
    mixed.check_design(study.design.matrix, study.subjects)
    return Comparison(study, column, groups, subject)
