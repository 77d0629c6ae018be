"""What a test of the whole composition found, in words: the verdict on each term, and the parts that move."""

import numpy as np

from coda_engine.arrays import NEGLIGIBLE, Array, Indices, Mask
from coda_engine.corrections import adjust
from coda_engine.errors import listing
from coda_engine.mixed import LinearFit
from workers.analyses._study import Study
from workers.analyses._wording import SIGNIFICANT, needs_column, times

# A summary speaks of this many terms.
SHOWN_TERMS = 4


def effects_of(fit: LinearFit) -> Array:
    """Two tables of design columns × parts: the coefficients, and their q-values over the parts."""
    # A change that is fitted without error has no test, and is as clear as can be.
    exact = (fit.standard_errors == 0) & (np.abs(fit.coefficients) > NEGLIGIBLE)
    return np.stack([fit.coefficients[1:], adjust(np.where(exact, 0, fit.p_values)[1:])])


def _leading_parts(change: Array, clear: Mask, present: Mask) -> list[int]:
    """The greatest clear rise and fall, the larger first; if no change is clear, the largest one."""
    sizes = np.abs(change)
    sides = [clear & present & side for side in (change > 0, change < 0)]
    found = [int((sizes * side).argmax()) for side in sides if side.any()] or [int((sizes * present).argmax())]
    return sorted(found, key=lambda part: -sizes[part])


def _sides(study: Study, term: int, column: int) -> dict[str, Indices]:
    """The two groups that one column of a term compares, the reference first; nothing for a plain number."""
    groups = list(study.groups(term).items())
    return dict([groups[0], groups[column + 1]]) if groups else {}


def _contrast(study: Study, term: int, sides: list[str]) -> tuple[str, float]:
    """What is compared, in words, and the step in the term's column that this is."""
    described = study.design.terms[term]
    name = described.name
    if not sides:
        deviation = float(study.columns[term].std(ddof=1))
        return f"when '{name}' is higher by {deviation:.3g} (one standard deviation)", deviation
    if described.levels is None:
        return f"when '{name}' is {sides[1]} than when it is {sides[0]}", float(np.ptp(study.columns[term]))
    if needs_column(described.levels):
        return f"when '{name}' is '{sides[1]}' than when it is '{sides[0]}'", 1.0
    return f"in '{sides[1]}' than in '{sides[0]}'", 1.0


def direction(study: Study, term: int, effects: Array, scale: str | None = None) -> str:
    """The parts that change most with a term, from `effects_of` a fit of one coordinate per part.

    The coordinates are the clr, unless `scale` names others, on which a change is no ratio. A part that one of the two
    groups lacks is called absent, as its ratio would be that of the replacement.
    """
    changes, q_values = effects[:, study.design.spans[term]]
    clear = q_values <= SIGNIFICANT
    column = int(np.linalg.norm(changes * clear if clear.any() else changes, axis=1).argmax())
    sides = _sides(study, term, column)
    contrast, step = _contrast(study, term, list(sides))
    change = step * changes[column]

    sentences = []
    present = study.data.present
    absent = {group: study.absent(rows) for group, rows in sides.items()}
    in_both = ~np.any([~present, *absent.values()], axis=0)
    for group, lacking in absent.items():
        telling = np.flatnonzero(lacking & present & (clear[column] | ~in_both.any()))
        if parts := study.data.names(telling[np.argsort(-np.abs(change[telling]), kind="stable")]):
            sentences.append(f"No sample with '{group}' in '{study.names[term]}' has {listing(parts, 2)}.")
    if sentences and not (clear[column] & in_both).any():
        return " ".join(sentences)

    def moves(part: int) -> str:
        way = "higher" if change[part] > 0 else "lower"
        return f"'{study.data.parts[part]}' is {way if scale else times(change[part] / np.log(2))}"

    measure = f"On the {scale} coordinates" if scale else "Relative to the geometric mean of the parts"
    doubt = "" if clear.any() else ", though no single part differs clearly"
    leading = " and ".join(map(moves, _leading_parts(change, clear[column], in_both)))
    return " ".join([f"{measure}, {leading} {contrast}{doubt}.", *sentences])


def leading_directions(study: Study, effects: Array, p_values: Array, scale: str | None = None) -> list[str]:
    """The directions of the first two terms that are significant."""
    return [direction(study, term, effects, scale) for term in np.flatnonzero(p_values <= SIGNIFICANT)[:2].tolist()]


def verdicts(study: Study, findings: list[str], p_values: Array) -> str:
    """One sentence on whether the composition differs by each term, with that term's finding in brackets."""
    shown = sorted(np.argsort(p_values, kind="stable")[:SHOWN_TERMS].tolist())

    def terms(chosen: list[int], joint: str) -> str:
        return f" {joint} ".join(f"'{study.names[term]}' ({findings[term]})" for term in chosen)

    sentences = []
    if found := [term for term in shown if p_values[term] <= SIGNIFICANT]:
        sentences.append(f"The composition differs by {terms(found, 'and')}.")
    if absent := [term for term in shown if p_values[term] > SIGNIFICANT]:
        subject = "it" if found else "the composition"
        sentences.append(f"There is no evidence that {subject} differs by {terms(absent, 'or')}.")
    if untested := [term for term in shown if np.isnan(p_values[term])]:
        sentences.append(f"This design gives no test of {terms(untested, 'or')}.")
    if len(p_values) > SHOWN_TERMS:
        sentences.append(f"These are the {SHOWN_TERMS} clearest of {len(p_values)} terms.")
    return " ".join(sentences)
