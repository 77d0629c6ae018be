"""Findings in words: how sure, in which direction, and measured on what."""

import numpy as np

from coda_engine.arrays import NEGLIGIBLE, Array, Indices, Mask
from coda_engine.corrections import adjust
from coda_engine.errors import listing
from coda_engine.mixed import LinearFit
from workers.analyses._study import Study

# Summaries call a difference found at this level. The results give the p-values themselves.
SIGNIFICANT = 0.05
# A summary speaks of this many terms.
SHOWN_TERMS = 4
# Like codes, these name no group without their column.
_MUTE = ("true", "false", "yes", "no")


def p_phrase(p_value: float, name: str = "p") -> str:
    if np.isnan(p_value):
        return "no test"
    return f"{name} = {p_value:.2g}" if p_value > 1e-300 else f"{name} < 1e-300"


def times(log2_change: float) -> str:
    """A factor above 1, with two digits of its excess over 1, and its direction: 4.2 times lower."""
    way = "higher" if log2_change > 0 else "lower"
    if abs(log2_change) > 30:
        return f"2^{abs(log2_change):.0f} times {way}"
    factor = 2 ** abs(log2_change)
    decimals = 1 - int(np.floor(np.log10(max(factor - 1, 1e-12))))
    return f"{factor:,.{max(decimals, 0)}f} times {way}"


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
    if all(len(level) == 1 or level.lower() in _MUTE or level.isdigit() for level in described.levels):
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
        sentences.append(
            f"There is no evidence that {'it' if found else 'the composition'} differs by {terms(absent, 'or')}."
        )
    if untested := [term for term in shown if np.isnan(p_values[term])]:
        sentences.append(f"This design gives no test of {terms(untested, 'or')}.")
    if len(p_values) > SHOWN_TERMS:
        sentences.append(f"These are the {SHOWN_TERMS} clearest of {len(p_values)} terms.")
    return " ".join(sentences)
