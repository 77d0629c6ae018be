"""Elements and oxides that a table holds twice, or that are something else."""

from collections import Counter, defaultdict

import numpy as np

from coda_engine.arrays import Array
from service.readers import _vocabulary as vocabulary
from service.readers._analytes import ATOMIC_NUMBERS, Analyte
from workers._units import UNITS

Reasons = dict[int, str]
_GASES = ("N2", "O2", "H2", "CH4", "He", "Ne")
_VOLATILES = ("LOI", "ППП", "PF", "PAF", "PPC", "GV", "H2OP", "H2OM", "Bal", "LE")


def _other_forms(analytes: dict[int, Analyte]) -> Reasons:
    """Intensities, atomic shares and normalized values beside a concentration."""
    kinds = ("other_form", "uncertainty", "limit")
    derived = {at for at, one in analytes.items() if any(vocabulary.has_word(kind, one.rest) for kind in kinds)}
    # La_N is normalized, but NO3_N is nitrate.
    derived |= {at for at, one in analytes.items() if one.rest == ("n",) and one.formula in ATOMIC_NUMBERS}
    # Beside no other column of its element, STD is the standard mode of a mass spectrometer.
    times = Counter(one.formula for one in analytes.values())
    derived -= {at for at, one in analytes.items() if one.rest == ("std",) and times[one.formula] == 1}
    if len(analytes) - len(derived) < 2:
        return {}
    return dict.fromkeys(derived, "It is an intensity or a derived value, beside concentrations.")


def _beside_oxides(analytes: dict[int, Analyte]) -> Reasons:
    """Elements or cations that repeat the oxides. A few are traces, measured apart."""
    oxides = {one.oxide_of or "Fe" for one in analytes.values() if one.oxide_of or one.formula.startswith("FeO")}
    twins = {at for at, one in analytes.items() if one.formula in oxides}
    repeated = {analytes[at].formula for at in twins}
    if len(repeated) < 3 or not ("Si" in repeated or 4 * len(repeated) >= 3 * len(oxides)):
        return {}
    twins |= {at for at, one in analytes.items() if one.formula == "O"}
    return dict.fromkeys(twins, "It repeats an oxide as an element.")


def _indices(analytes: dict[int, Analyte], units: list[str | None]) -> Reasons:
    """Before or after the plain analytes, a name such as `Mo EF` or `N_add` that has no unit and ends as no other."""
    endings = Counter(one.rest for one in analytes.values())
    odd = [at for at, one in analytes.items() if endings[one.rest] == 1 and any(map(str.isalpha, one.rest))]
    plain = {at: one for at, one in analytes.items() if at not in odd}
    if len(plain) < max(4, 3 * len(odd)):
        return {}
    formulas = {one.formula for one in plain.values()}
    have_units = all(units[at] for at in plain)
    outside = [at for at in odd if not units[at] and not min(plain) < at < max(plain)]
    found = [at for at in outside if analytes[at].formula in formulas or (analytes[at].weak and have_units)]
    return dict.fromkeys(found, "It is named after an element, but not as the concentrations are.")


def _is_multiple(one: Array, other: Array) -> bool:
    """Whether one column is the other times a factor, within 1% and far closer than either is to a constant."""
    both = (one > 0) & (other > 0)
    if both.sum() < 3:
        return False
    scatter = np.log(one[both] / other[both]).std()
    return bool(scatter < min(0.01, np.log(other[both]).std() / 10))


def _recalculated(analytes: dict[int, Analyte], names: list[str], values: Array) -> Reasons:
    """Columns that give an element once more, as a multiple of its oxide or first column, or as a constant."""
    found: Reasons = {}
    first: dict[str, int] = {}
    for at in sorted(analytes, key=lambda at: analytes[at].formula in ATOMIC_NUMBERS):
        source = first.setdefault(analytes[at].element, at)
        if source == at:
            continue
        column, original = values[:, at], values[:, source]
        # Two methods may agree, but a factor between them means arithmetic.
        is_scaled = abs(column.sum() - original.sum()) > 0.05 * original.sum()
        if is_scaled and _is_multiple(column, original):
            found[at] = f"It is '{names[source]}' times a factor."
        elif analytes[at].rest and len(column) > 2 and column[0] > 0 and np.ptp(column) == 0 < np.ptp(original):
            found[at] = f"It is a constant beside '{names[source]}'."
    return found


def _second_analysis(analytes: dict[int, Analyte], units: list[str | None]) -> Reasons:
    """Where several analytes come both with one kind of unit and with another or none, all but the largest set."""
    kinds = {at: UNITS[unit][0] if (unit := units[at]) in UNITS else None for at in analytes}
    if len(sizes := Counter(kinds.values())) < 2:
        return {}
    main = sizes.most_common(1)[0][0]
    others = [at for at in analytes if kinds[at] != main]
    shared = {analytes[at].formula for at in others} & {analytes[at].formula for at in analytes if kinds[at] == main}
    return dict.fromkeys(others, "It belongs to a second analysis, in another unit.") if len(shared) > 2 else {}


def _second_block(analytes: dict[int, Analyte], spellings: list[str]) -> Reasons:
    """A block of analytes that follows under the very same names, as recalculated values do."""
    first: dict[str, int] = {}
    again = [at for at in analytes if first.setdefault(spellings[at], at) != at]
    if len(again) < max(3, len(first) / 2):
        return {}
    return dict.fromkeys(again, "It is in a second block of the same analytes.")


def _other_kind_of_unit(analytes: dict[int, Analyte], units: list[str | None]) -> Reasons:
    """Analytes that follow once more in a unit that cannot be converted, such as meq/L after mg/L."""
    kinds = {at: UNITS[unit][0] for at in analytes if (unit := units[at]) in UNITS}
    first: dict[str, str] = {}
    again = [at for at, kind in kinds.items() if first.setdefault(analytes[at].formula, kind) != kind]
    return dict.fromkeys(again, "It repeats an analyte in another kind of unit.")


def _total_iron(analytes: dict[int, Analyte], values: Array) -> Reasons:
    measured = {one.formula for at, one in analytes.items() if (values[:, at] > 0).mean() > 0.8}
    if not {"FeO", "Fe2O3"} <= measured:
        return {}
    totals = [at for at, one in analytes.items() if one.formula in ("FeOT", "Fe2O3T")]
    return dict.fromkeys(totals, "It is the total of FeO and Fe2O3.")


def _impostors(analytes: dict[int, Analyte], names: list[str], units: list[str | None]) -> Reasons:
    found: Reasons = {}
    has_oxides = any(one.oxide_of for one in analytes.values())
    has_gases = any(one.formula in _GASES for one in analytes.values())
    lowered = [name.lower() for name in names]
    for at, one in analytes.items():
        if lowered[at] == "y" and "x" in lowered[max(at - 1, 0) : at + 2] and not units[at]:
            found[at] = "It is a coordinate, beside X."
        elif lowered[at] == "n" and "e" in lowered[max(at - 1, 0) : at + 2] and not units[at]:
            found[at] = "It is a coordinate, beside E."
        elif names[at] == "n" and not all(map(str.islower, (names[other] for other in analytes))):
            found[at] = "It is a count."
        elif one.formula == "Ar" and not has_gases and not units[at]:
            found[at] = "It is the argon of the air."
        elif one.formula == "LOI" and not has_oxides and not units[at]:
            found[at] = "It is a loss on ignition, beside elements and without a unit."
    return found


def redundant(
    analytes: dict[int, Analyte], names: list[str], spellings: list[str], units: list[str | None], values: Array
) -> Reasons:
    """Which of the analytes are no parts. `spellings` are the names with their units and methods."""
    found = _impostors(analytes, names, units)

    def rest() -> dict[int, Analyte]:
        return {at: one for at, one in analytes.items() if at not in found}

    found |= _conditions(rest(), units, values)
    found |= _other_forms(rest())
    found |= _other_kind_of_unit(rest(), units)
    found |= _second_analysis(rest(), units)
    found |= _beside_oxides(rest())
    found |= _second_block(rest(), spellings)
    found |= _total_iron(rest(), values)
    found |= _indices(rest(), units)
    return found | _recalculated(rest(), names, values)


def counted_twice(analytes: dict[int, Analyte]) -> list[int]:
    """The analytes whose element or oxide another column gives as well."""
    by_element = defaultdict(list)
    oxides = {one.oxide_of for one in analytes.values()} - {"H", "C"}
    for at, one in analytes.items():
        by_element[one.formula].append(at)
    twice = [at for formula, columns in by_element.items() if formula != "H2O" for at in columns[1:]]
    irons = [formula for formula in ("FeO", "Fe2O3", "FeOT", "Fe2O3T") if formula in by_element]
    twice += [by_element[formula][0] for formula in irons[1:] if formula.endswith("T")]
    return sorted({*twice, *(at for at, one in analytes.items() if one.formula in oxides)})


def _majors(analytes: dict[int, Analyte], values: Array) -> list[int]:
    """The first oxides, as far as their sum can be in percent. None if they are no analysis in percent."""
    oxides = [at for at, one in analytes.items() if one.oxide_of or one.formula.startswith("FeO")]
    oxides = [at for at in oxides if np.median(values[:, at]) <= 100]
    sums = np.median(values[:, oxides].cumsum(axis=1), axis=0)
    count = len(oxides) if len(oxides) and sums[-1] < 120 else int((sums < 105).sum())
    return oxides[:count] if count > 2 and sums[count - 1] > 50 else []


def _conditions(analytes: dict[int, Analyte], units: list[str | None], values: Array) -> Reasons:
    """Beside oxides in percent and no traces, `TC` or `P` in the hundreds is a temperature or a pressure."""
    majors = _majors(analytes, values)
    large = [at for at in analytes if at not in majors and np.median(values[:, at]) > 100]
    has_traces = any(
        one.formula in ATOMIC_NUMBERS and not one.weak and one.formula != "Cl" for one in analytes.values()
    )
    if not majors or has_traces:
        return {}
    found = [at for at in large if analytes[at].formula in ("TC", "P", "K") and not units[at]]
    return dict.fromkeys(found, "It is too large for a percentage, and may be a temperature or a pressure.")


def traces_without_unit(analytes: dict[int, Analyte], values: Array) -> list[int]:
    """The analytes that cannot be in the percent of the oxides beside them."""
    majors = _majors(analytes, values)
    others = [at for at, one in analytes.items() if at not in majors and one.formula not in _VOLATILES]
    return others if majors and np.median(values[:, majors + others].sum(axis=1)) > 125 else []
