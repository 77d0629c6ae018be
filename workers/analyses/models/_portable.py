"""A fitted prediction model as JSON, and the response that it predicts."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from coda_engine import checks, models
from coda_engine.arrays import Array
from coda_engine.errors import CodaError, listing
from coda_engine.models import glm
from workers.analyses.models._matching import new_samples, portable_zeros, require_positive
from workers.contract import Input, Name, Power, Run
from workers.frame import label
from workers.preparation import Data, Design, DesignTerm, Learned, Prepared, Zeros, encoded, positions

Coefficient = Annotated[float, Field(ge=-1e150, le=1e150)]


class PowerTerm(Input):
    part: Name = Field(description="Its share is raised to the model's power.")
    coefficient: Coefficient = Field(description="Of the powered share.")


class RatioTerm(Input):
    numerator: Name = Field(description="The part above the line.")
    denominator: Name = Field(description="The part below the line.")
    coefficient: Coefficient = Field(description="Of the ratio's natural logarithm.")


class CovariateTerm(Input):
    """A number has one coefficient. A category has one for each of its `levels` after the first."""

    name: Name = Field(description="The covariate's column.")
    levels: list[str] | None = Field(None, min_length=2, description="A category's values. Null for a number.")
    coefficients: list[Coefficient] = Field(description="Per unit of a number, or of each level against the first.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.coefficients) != (len(self.levels) - 1 if self.levels else 1):
            raise ValueError("a number needs one coefficient, and a category one for each level after the first")
        return self


@dataclass(frozen=True)
class Response:
    """For a binary response `values` is 1 for the `positive` class."""

    name: str
    family: models.Family
    values: Array
    positive: str | None = None
    negative: str | None = None


def read_response(
    data: Prepared, name: str, family: models.Family | None, positive: str | float | None, run: Run
) -> Response:
    """Without a family, text and columns of two values are binary, and other numbers continuous."""
    labels = data.labels(name)
    classes = sorted(set(labels))
    if family is None:
        text = any(isinstance(value, str | bool) for value in data.column(name))
        family = "binomial" if positive is not None or text or len(classes) == 2 else "gaussian"
    if family != "binomial":
        checks.option(positive is None, "`positive` goes with the binomial `family`.")
        return Response(name, family, glm.check_response(data.numbers(name), family, len(labels)))
    if len(classes) < 2:
        message = f"The response '{name}' has a single class, '{classes[0]}'. Include samples of another class."
        raise CodaError("constant-response", message, parts=[name])
    chosen = classes[-1] if positive is None else label(positive)
    if chosen not in classes or (positive is None and len(classes) > 2):
        message = f"Name the class of '{name}' to predict in `positive`: one of {listing(classes, 12)}."
        raise CodaError("invalid-response", message, parts=[name])
    if positive is None and classes not in (["0", "1"], ["false", "true"]):
        run.warn(f"'{chosen}' was taken as the positive class of '{name}'. Choose it with `positive`.")
    if len(classes) > 2:
        run.warn(f"'{name}' has {len(classes)} classes: '{chosen}' is compared with all the others together.")
    other = f"not {chosen}" if len(classes) > 2 else next(one for one in classes if one != chosen)
    return Response(name, family, np.array([value == chosen for value in labels], dtype=np.float64), chosen, other)


class PortableModel(Input):
    """The `model` of a fit. A power model closes its `parts` and raises them to the `power`."""

    kind: Literal["power", "logratios"] = Field(description="What the terms are: powered parts or logratios.")
    family: models.Family = Field(description="Sets the link: logit, identity or logarithm.")
    response: Name = Field(description="The column that the model predicts.")
    positive: str | None = Field(None, description="The class whose probability is predicted.")
    parts: list[Name] = Field(min_length=2, description="All parts of the fit, in a term or not.")
    zeros: Zeros | None = Field(None, description="How zeros were replaced for the fit.")
    power: Power | None = Field(None, description="Of a power model.")
    intercept: Coefficient = Field(description="Of the linear predictor.")
    terms: list[PowerTerm] | list[RatioTerm] = Field(description="In order of entry.")
    negative: str | None = Field(None, description="The other class.")
    covariates: list[CovariateTerm] = Field(default_factory=list, description="Those of the fit, if any.")
    subject: Name | None = Field(None, description="The column of the subjects in the fit.")
    learned: Learned | None = Field(None, description="What new samples are prepared from.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        powered = self.kind == "power"
        if powered != (self.power is not None) or any(isinstance(t, PowerTerm) != powered for t in self.terms):
            raise ValueError("a power model needs `power` and terms of one `part`; a logratio model has neither")
        return self

    @classmethod
    def of(
        cls,
        model: models.Model,
        parts: list[str],
        response: Response,
        zeros: Zeros | None,
        *,
        design: Design | None = None,
        subject: str | None = None,
        learned: Learned | None = None,
    ) -> "PortableModel":
        fields = ["part"] if model.power else ["numerator", "denominator"]
        terms = [
            {**{field: parts[at] for field, at in zip(fields, term, strict=True)}, "coefficient": value}
            for term, value in zip(model.terms, model.coefficients.tolist(), strict=True)
        ]
        covariates = [
            CovariateTerm(name=term.name, levels=term.levels, coefficients=model.covariate_coefficients[span].tolist())
            for term, span in (zip(design.terms, design.spans, strict=True) if design else ())
        ]
        return cls(
            kind="power" if model.power else "logratios",
            family=model.family,
            response=response.name,
            positive=response.positive,
            parts=parts,
            zeros=portable_zeros(zeros),
            power=model.power,
            intercept=model.intercept,
            terms=terms,  # type: ignore[arg-type]
            negative=response.negative,
            covariates=covariates,
            subject=subject,
            learned=learned,
        )

    @property
    def sides(self) -> list[list[str]]:
        """The parts of each term."""
        return [[t.part] if isinstance(t, PowerTerm) else [t.numerator, t.denominator] for t in self.terms]

    @property
    def names(self) -> list[str]:
        """Of the terms."""
        return ["/".join(sides) for sides in self.sides]

    @property
    def used(self) -> list[str]:
        """The parts that are in some term."""
        return list(dict.fromkeys(part for term in self.sides for part in term))

    def engine(self, parts: list[str]) -> models.Model:
        """The model for a table with these parts."""
        terms = np.array(positions((part for term in self.sides for part in term), parts), dtype=np.intp)
        coefficients = np.array([term.coefficient for term in self.terms])
        adjustments = np.array([value for term in self.covariates for value in term.coefficients])
        return models.Model(
            self.family,
            terms.reshape(-1, 1 if self.power else 2),
            self.intercept,
            coefficients,
            self.power,
            adjustments,
        )

    def design(self, data: Prepared) -> Design:
        """The covariates of these samples, coded as in the fit."""
        return encoded(data, [DesignTerm(name=term.name, levels=term.levels) for term in self.covariates])

    def matched(self, spec: Data, run: Run, *besides: str, whole: bool = False) -> Prepared:
        """The samples of `spec` on the model's parts, matched by name and with zeros treated as in the fit.

        For a model of logratios, parts outside its terms are left out unless the `whole` composition is asked for.
        """
        positions(self.used, self.parts)
        frame = run.frame(spec)
        covariates = [term.name for term in self.covariates]
        if absent := [name for name in covariates if name not in frame.metadata and name not in frame.parts]:
            message = f"The model needs the covariate {listing(absent)}, which the data lack. Add it as a column."
            raise CodaError("unknown-column", message, parts=absent)
        reason = "It closes all the parts of its fit" if self.power else "They are in its terms"
        data = new_samples(self, spec, run, self.parts if self.power else self.used, reason, [*covariates, *besides])
        if self.power:
            return data.keep_named(self.parts)
        if self.terms:
            data = data if whole else data.keep_named(self.used)
            require_positive(self, data)
        return data
