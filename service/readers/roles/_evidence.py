"""Which of the numeric columns are the composition: by closure, by a family of names, or by a shared unit."""

import re

import numpy as np

from coda_engine.arrays import Array
from service.readers import _families as families
from service.readers import _vocabulary as vocabulary
from service.readers._analytes import Analyte, analyte_of, analytes_in, is_line_of_element
from service.readers._closure import Closure, adjacent_sums, constant_sum, find_closure, rough_closure
from service.readers._families import Family, family_of
from service.readers.roles import _chemistry as chemistry
from service.readers.roles import _objections as objections
from service.readers.roles._ends import doubted_ends
from service.readers.roles._outsiders import FOREIGN, is_sparse_counts, weight_of
from service.readers.roles._table import Table, Verdict
from workers._units import UNITS

NO_EVIDENCE = "It is numeric, and nothing shows another composition."
OPPOSED = "may be coordinates, years, weights or the like, and not parts"
_UNLIKE = "stands apart from the other parts, and may be something else"
_LIKE_A_TOTAL = "It is named like a total."
# So many columns alike, and such a share of all, are a composition even if their names say nothing.
_LIKE_COLUMNS, _LIKE_SHARE = 6, 0.75
_REMAINDER_REACH = 5


class _Scales:
    def __init__(self, table: Table) -> None:
        self.table, self.verdict = table, Verdict()
        self.values = np.nan_to_num(table.values)
        self.family = family_of(table.names)
        self.members = set(self.family.members) if self.family else set()
        self._is_signed = bool(self.members) and (self.values[:, list(self.members)] < 0).mean() > 0.3
        self.other_units = [objections.other_unit(*pair) for pair in zip(table.names, table.stated, strict=True)]
        pairs = zip(objections.by_name(table.names, self.other_units), objections.by_values(table.values), strict=True)
        self.against = {at: why for at, (name, value) in enumerate(pairs) if (why := name or value)}
        if self.family and self.family.is_open:
            self.against = {at: why for at, why in self.against.items() if not self._is_rare_member(at)}
        self.columns = list(range(len(table.names)))
        self.maybe_totals: list[int] = []
        self._analytes = analytes_in(table.names) if self.family and self.family.name == families.CHEMICALS else {}

    def _is_rare_member(self, at: int) -> bool:
        """A name such as `Marine group B` is no objection to a rare part that follows a known one."""
        return (
            at - 1 in self.members
            and len(self.table.names[at].split()) > 2
            and objections.is_rare_part(self.values, at)
        )

    def analytes(self, columns: list[int]) -> dict[int, Analyte]:
        return {at: self._analytes[at] for at in columns if at in self.members and at in self._analytes}

    def set_aside(self, reasons: dict[int, str]) -> None:
        self.verdict.aside |= reasons
        self.members -= set(reasons)
        self.columns = [at for at in self.columns if at not in reasons]

    def _not_needed(self, totals: list[int]) -> list[int]:
        """`Total clay` is a part if the others sum to a constant only together with it."""
        others = [at for at in self.columns if at not in totals and at not in self.against]
        if not totals or len(others) < 2 or len(self.values) < 3 or constant_sum(self.values[:, others]):
            return totals
        for needed in (*([at] for at in totals[:10]), totals):
            varies = np.ptp(self.values[:, needed], axis=0).all()
            if varies and constant_sum(self.values[:, [*others, *needed]]):
                return [at for at in totals if at not in needed]
        return totals

    def drop_totals(self) -> None:
        """Sums of other columns, by their names or their values. `Total Fe` and `Total fat` are parts."""
        names = self.table.names
        worded = [at for at in self.columns if vocabulary.has_word("total", vocabulary.words_of(names[at]))]
        if 2 * len(worded) >= len(names):
            worded = []
        worded = self._not_needed(worded)
        if self.family and not self.family.is_biological:
            worded = [at for at in worded if at not in self.members or self.family.name == families.FATTY_ACIDS]
        if self.family and self.family.name in (families.CHEMICALS, families.FATTY_ACIDS, "amino acids"):
            worded += [at for at in self.columns if vocabulary.is_label("subtotal", names[at])]
        if not self.family:
            # The name alone is not enough: `Total fat` may be a part.
            self.maybe_totals = [at for at in worded if analyte_of(names[at]) is None]
            self.against |= dict.fromkeys(self.maybe_totals, _LIKE_A_TOTAL)
            worded = []
        found = dict.fromkeys(worded, _LIKE_A_TOTAL)
        for at, name in enumerate(names):
            terms = [term.strip() for term in re.split(r"[+/]", name)]
            present = [term in names for term in terms]
            if len(terms) > 1 and (all(present) or ("+" in name and all(terms) and any(present))):
                found[at] = "It is named as a sum or a ratio of other columns."
        rest = [at for at in self.columns if at not in found and at not in self.against]
        found |= {rest[at]: "It is the sum of the columns next to it." for at in adjacent_sums(self.values[:, rest])}
        if len(names) - len(found) > 1:
            self.verdict.totals |= set(found)
            self.set_aside(found)

    def drop_redundant(self) -> None:
        table, analytes = self.table, self.analytes(self.columns)
        # A pressure is `P (kbar)`; but analytes may all be given in cps.
        foreign = {
            at: self.against[at] for at in analytes if self.other_units[at] and "unit" in self.against.get(at, "")
        }
        # A first column `Pt` may number the points.
        if table.places[0] == 0 and self.values[0, 0] == 1 and self.against.get(0) == objections.RUNNING:
            foreign[0] = objections.RUNNING
        self.set_aside(foreign)
        remaining = [name if at in self.columns else "" for at, name in enumerate(table.names)]
        self.set_aside(objections.copies(remaining, table.units))
        self.set_aside(
            chemistry.redundant(self.analytes(self.columns), table.names, table.spellings, table.units, self.values)
        )

    def closures(self) -> list[Closure]:
        """Disjoint closed sets. Columns with an objection are tried too, as a budget may have an item `Age`."""
        totals = {f"'{name}'": np.nan_to_num(column) for name, column in self.table.totals.items()}
        # `Soil + tin` is a sum, but not that of a composition.
        targets = [at for at in sorted({*self.verdict.totals, *self.maybe_totals}) if "+" not in self.table.names[at]]
        totals |= {f"'{self.table.names[at]}'": self.values[:, at] for at in targets[:10]}
        found: list[Closure] = []
        rest = [at for at in self.columns if at not in self.maybe_totals]
        while len(found) < 4:
            likely = [at for at in rest if at in self.members or at not in self.against]
            closure = find_closure(self.values, likely, totals)
            if closure is None and len(likely) < len(rest) and not found:
                closure = find_closure(self.values, rest, totals)
            if closure is None and not found and not self.family:
                closure = rough_closure(self.values, likely)
            if closure is None:
                break
            found.append(closure)
            rest = [at for at in rest if at not in closure.columns]
        closed = sum(len(closure.columns) for closure in found)
        unopposed = sum(at not in self.against for at in self.columns)
        # A pair of shares, or a subtotal's few terms, are not the table's composition.
        modest = closed < 3 or all(closure.total.startswith("'") for closure in found)
        outside = [at for at in rest if at not in self.against]
        is_subtotal = modest and len(outside) >= _LIKE_COLUMNS and is_sparse_counts(self.values[:, outside])
        return found if closed >= unopposed / (2 if modest else 10) and not is_subtotal else []

    def take_closures(self, closures: list[Closure]) -> None:
        whole, half = closures[0].columns, len(closures[0].columns) // 2
        if len(whole) == 2 * half > 2 and _same_shares(self.values[:, whole[:half]], self.values[:, whole[half:]]):
            closures = [Closure(whole[:half], "a constant"), Closure(whole[half:], "a constant"), *closures[1:]]
        first = self.values[:, closures[0].columns]
        for closure in closures:
            block = self.values[:, closure.columns]
            if closure is not closures[0] and block.shape == first.shape and _same_shares(block, first):
                self.set_aside(dict.fromkeys(closure.columns, "It repeats other columns as shares or as amounts."))
            else:
                reason = f"It is one of {len(closure.columns)} columns that sum to {closure.total}."
                # Among oxides a small index, such as XMg, is lost in the scatter of the totals.
                slight = np.median(block / block.sum(axis=1, keepdims=True).clip(1e-300), axis=0) < 0.01
                strays = {at for at, small in zip(closure.columns, slight, strict=True) if small}
                ratios = {at for at in strays if self._is_ratio_among_shares(at, closure)}
                if not self._analytes:
                    strays = self._beyond_objections(strays, closure)
                self.set_aside(dict.fromkeys(ratios, "It is named like a ratio."))
                self.verdict.parts |= dict.fromkeys(set(closure.columns) - (strays - self.members) - ratios, reason)

    def _is_ratio_among_shares(self, at: int, closure: Closure) -> bool:
        """`Illite/Smectite` may be a mineral, but not where it alone has no unit."""
        has_unit = [bool(self.table.units[one]) for one in closure.columns if one != at]
        return "/" in self.table.names[at] and not self.table.units[at] and all(has_unit)

    def _beyond_objections(self, slight: set[int], closure: Closure) -> set[int]:
        """The slight columns of a closed set that are parted from its large ones by a column that is no part."""
        large = set(closure.columns) - slight
        opposed = [at for at in self.against if at not in closure.columns]
        if not large or len(closure.columns) > 40:
            return set()
        first, last = min(large), max(large)
        return {at for at in slight if any(at < one < first or last < one < at for one in opposed)}

    def _joins(self, at: int, family: Family) -> bool:
        """Whether a column that the vocabulary does not know belongs with the family."""
        table, name = self.table, self.table.names[at]
        if family.is_biological and families.belongs_with_taxa(name):
            return True
        if vocabulary.is_named("remainder", name):
            # After columns that are no parts, `Other` is the rest of those.
            return family.is_biological or at < max(self.members) + _REMAINDER_REACH
        if family.name == families.FUNCTIONS and len(vocabulary.words_of(name)) > 2:
            return True
        # Beside organic carbon, EC is elemental carbon and no conductivity.
        if name == "EC" and "OC" in table.names[max(at - 1, 0) : at + 2]:
            return True
        inside = min(self.members) < at < max(self.members)
        if family.is_biological and inside:
            return at not in self.against or not (self._whole(list(self.members)) and not self._whole([at]))
        if at in self.against or self._doubts(name, at):
            return False
        if family.is_open and not inside and not table.turned and self._is_cut_off(at):
            return False
        if table.turned and self._is_parted(at):
            return False
        # The rows of a feature table are seldom anything else, and lists of pathways have codes of all shapes.
        is_varied = family.name == families.FEATURE_IDS and max(self.members) - min(self.members) >= len(self.members)
        if family.is_biological and (table.turned or is_varied):
            return True
        if family.name == families.CHEMICALS:
            if {at - 1, at + 1} <= self.members and is_line_of_element(name):
                return True
            # Percent is also the unit of porosities and recoveries.
            has_unit = table.units[at] not in (None, "%", "‰", "ppt", "vol%")
            return table.censored[at] or (has_unit and any(table.units[one] for one in self.members))
        if family.name == families.FATTY_ACIDS:
            return inside or name.endswith("FA") or "acid" in name.lower()
        if family.name == families.TAXA:
            alike = self._whole([at]) or not self._whole(list(self.members))
            is_spelled_alike = not name[0].islower() or all(table.names[one][0].islower() for one in self.members)
            return alike and (is_spelled_alike or len(self.members) < len(self.columns) / 2)
        units = {(table.units[one], self.other_units[one]) for one in self.members}
        return family.is_open and (len(units) > 1 or (table.units[at], self.other_units[at]) in units)

    def _is_parted(self, at: int) -> bool:
        """Rows above a row of labels describe the samples, and so do those below the total."""
        places, first, last = self.table.places, min(self.members), max(self.members)
        if at < first:
            return any(places[at] < text < places[first] for text in self.table.texts)
        return any(places[last] < total < places[at] for total in self.table.total_places)

    def _doubts(self, name: str, at: int) -> str | None:
        """Among centred log-ratios, negative values are no objection."""
        column = self.table.values[:, at]
        return objections.doubts(name, np.abs(column) if self._is_signed else column)

    def _is_cut_off(self, at: int) -> bool:
        """Parts stand together, so a column that is no part ends them."""
        between = range(at + 1, min(self.members)) if at < min(self.members) else range(max(self.members) + 1, at)
        return any(one in self.against or self._doubts("", one) for one in between)

    def _without_traces(self, closure: Closure) -> Closure:
        """Elements that are lost in the rounding of another closed set, such as sand, silt and clay, are not of it."""
        others = [at for at in closure.columns if at not in self.members]
        share = self.values[:, others].sum() / self.values[:, closure.columns].sum()
        return Closure(others, closure.total) if len(others) > 1 and share > 0.99 else closure

    def _whole(self, columns: list[int]) -> bool:
        return bool((self.values[:, columns] == np.rint(self.values[:, columns])).all())

    def take_family(self, family: Family) -> None:
        parts = self.verdict.parts
        for at in self.columns:
            if family.is_biological and vocabulary.has_word("marker", vocabulary.words_of(self.table.names[at])[-1:]):
                self.against[at] = "It is a marker that was added to the samples."
            elif at in self.members and not (family.is_open and "a number or code" in self.against.get(at, "")):
                parts.setdefault(at, f"It is one of the {family.name}.")
            elif self._joins(at, family):
                parts.setdefault(at, f"It stands with the {family.name}.")

    def take_unit(self) -> None:
        """The columns that share a kind of concentration unit, if they are most of those without an objection."""
        unopposed = [at for at in self.columns if at not in self.against]
        having = [at for at in unopposed if self.table.units[at] in UNITS]
        if len(having) >= max(2, len(unopposed) / 2):
            self.verdict.parts |= dict.fromkeys(having, "It shares a unit of concentration with other columns.")

    def take_alike(self) -> None:
        """Without evidence every column is a part, but for the few that stand out from many that are alike."""
        unopposed = [at for at in self.columns if at not in self.against]
        signed = int(((self.values[:, unopposed] < 0).mean(axis=0) > 0.2).sum())
        many = len(unopposed) - signed >= max(_LIKE_COLUMNS, _LIKE_SHARE * len(self.columns))
        for at in self.columns:
            amid = many and min(at - unopposed[0], unopposed[-1] - at) > 2 * _LIKE_COLUMNS
            if at not in self.against or not many or amid:
                self.verdict.parts[at] = NO_EVIDENCE
            if at in self.against and not many:
                self.verdict.suspects[at] = OPPOSED

    def trim_ends(self, family: Family | None) -> None:
        """Columns that are parts for no reason of their own are compared with the block of the others."""
        verdict = self.verdict
        found = doubted_ends(
            self.table, self.columns, self.against, family and Family(family.name, sorted(self.members))
        )
        found = {at: signs for at, signs in found.items() if at in verdict.parts}
        foreign = {at for at, signs in found.items() if weight_of(signs) >= FOREIGN}
        leaves_enough = len(verdict.parts) - len(foreign) > 2
        for at, signs in found.items():
            if at in foreign and leaves_enough:
                self.against.setdefault(at, max(signs).reason)
                del verdict.parts[at]
                verdict.suspects.pop(at, None)
            else:
                verdict.suspects.setdefault(at, _UNLIKE)

    def weigh(self) -> Verdict:
        verdict, family = self.verdict, self.family
        self.drop_totals()
        self.drop_redundant()
        closures = self.closures()
        if self._analytes:
            closures = [self._without_traces(closure) for closure in closures]
        closed = {at for closure in closures for at in closure.columns}
        if family and len(self.members) < 2:
            family = None
        # Minerals or activities outside a closed set are another matter, while traces go with their major oxides.
        if family and closed and family.is_open and not family.is_biological:
            family = None
        if family and closed and closed.isdisjoint(self.members):
            family, closures = (family, []) if len(self.members) > len(closed) else (None, closures)
        if family:
            # A second closed set, such as sand, silt and clay, does not join the family.
            closures = [one for one in closures if not self.members.isdisjoint(one.columns)]
        if closures:
            self.take_closures(closures)
        # Rare features are lost in the rounding of the sums, so in rows they need not be of the closed set.
        is_list = family is not None and family.is_biological and self.table.turned
        if family and (self._analytes or is_list or not (closures and self.members <= closed)):
            self.take_family(family)
        if not verdict.parts:
            self.take_unit()
        verdict.is_shown = bool(verdict.parts)
        if not verdict.is_shown:
            self.take_alike()
            self.trim_ends(None)
        elif family and not closures and not self._analytes and not (family.is_biological and self.table.turned):
            self.trim_ends(family)
        self._explain_rest(family)
        return verdict

    def _explain_rest(self, family: Family | None) -> None:
        verdict, table = self.verdict, self.table
        outside = f"It is not one of the {family.name}." if family else "It lies outside the composition."
        for at in self.columns:
            if at not in verdict.parts:
                objection = self.against.get(at) or objections.doubts(table.names[at], table.values[:, at])
                verdict.aside[at] = objection or outside
                if objection == _LIKE_A_TOTAL:
                    verdict.totals.add(at)
                if not objection:
                    verdict.unexplained.append(at)
        analytes = self.analytes([at for at in sorted(verdict.parts) if self.values[:, at].any()])
        if not any(table.units[at] for at in analytes):
            doubt = "seem to be in ppm beside oxides in percent, but no units are given, so nothing was converted"
            verdict.suspects |= dict.fromkeys(chemistry.traces_without_unit(analytes, self.values), doubt)
        verdict.suspects |= dict.fromkeys(chemistry.counted_twice(analytes), "may count an element a second time")


def _same_shares(one: Array, other: Array) -> bool:
    shares = [block / block.sum(axis=1, keepdims=True) for block in (one, other)]
    variation = np.nan_to_num(shares[0]).std(axis=0).max()
    return bool(np.median(np.nan_to_num(np.abs(shares[0] - shares[1]).max(axis=1), nan=1)) < min(0.006, variation / 10))


def _logratios(table: Table) -> Verdict | None:
    """A table of coordinates, such as a transform gives. The words in their names are no evidence."""
    ratios = [at for at, name in enumerate(table.names) if "/" in name and not (table.units[at] or analyte_of(name))]
    signed = (table.values[:, ratios] < 0).any(axis=0)
    if 2 * len(ratios) <= len(table.names) or signed.mean() < 0.25:
        return None
    others = [at for at in range(len(table.names)) if at not in ratios]
    parts = dict.fromkeys(ratios, "It is a log-ratio.")
    return Verdict(parts, aside=dict.fromkeys(others, "It is not one of the log-ratios."), is_shown=True)


def weigh(table: Table) -> Verdict:
    """Each column as a part or as set aside, with the reason."""
    return _logratios(table) or _Scales(table).weigh()
