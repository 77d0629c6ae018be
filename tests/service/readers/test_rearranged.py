"""One table in the many forms that R, pandas and spreadsheets give it: each must come back as that table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coda_engine.errors import CodaError
from tests.data import read
from tests.service.readers.test_structure import lines

SAMPLES = [f"m{number}x" for number in range(9)]
LABELS = {
    "oxides": ["SiO2", "TiO2", "Al2O3", "FeO", "MgO", "CaO"],
    "genera": ["Bacteroides", "Prevotella", "Blautia", "Dorea", "Roseburia", "Odoribacter"],
    "lineages": [f"k__Bacteria;p__{name}" for name in "ABCDEF"],
    "ids": [f"GG_OTU_{number}" for number in range(6)],
    "volatiles": ["Myrcene", "Limonene", "Linalool", "2-Hexanone", "Hexanal", "Camphor"],
    "functions": ["methanotrophy", "nitrification", "fermentation", "cellulolysis", "ureolysis", "symbionts"],
}
VALUES = np.random.default_rng(4).lognormal(5, 1, (9, 6)).round()
GROUPS = ["ill", "well", "well"] * 3
AGES = [31, 45, 52, 28, 66, 39, 47, 58, 35]


def wide(parts, corner=""):
    return [[corner, *parts], *([sample, *row] for sample, row in zip(SAMPLES, VALUES, strict=True))]


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def melted(parts):
    return [[sample, part, VALUES[row, at]] for row, sample in enumerate(SAMPLES) for at, part in enumerate(parts)]


def described(parts):
    names, *columns = turned(wide(parts))
    return [names, ["Group", *GROUPS], ["Age", *AGES], *columns]


FORMS = {
    "wide": wide,
    "turned": lambda parts: turned(wide(parts)),
    "descriptors in columns": lambda parts: turned(described(parts)),
    "descriptors in rows": described,
    "a total of the samples": lambda parts: turned([*wide(parts), ["Total", *VALUES.sum(axis=0)]]),
    "numbered samples and no corner": lambda parts: [list(range(101, 110)), *turned(wide(parts))[1:]],
    "melted": lambda parts: [["Var1", "Var2", "value"], *melted(parts)],
    "made longer": lambda parts: [["sample", "name", "value", "run"], *([*row, "a"] for row in melted(parts))],
    "the value in the middle": lambda parts: [["pot", "held", "of"], *([a, x, b] for a, b, x in melted(parts))],
}


@pytest.mark.parametrize("parts", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_table(form, parts):
    frame = read(lines(form(parts))).frame
    assert (frame.parts, frame.cautions) == (parts, [])
    assert_allclose(frame.values, VALUES)


@pytest.mark.parametrize("is_turned", [False, True])
def test_uneven_totals_mark_the_features_among_bare_codes(is_turned):
    random = np.random.default_rng(6)
    reads = random.poisson(random.lognormal(0, 2, 120) * random.lognormal(0, 0.8, (12, 120)))
    samples, features = [f"c{number}k" for number in range(12)], [str(4000 + 7 * number) for number in range(120)]
    rows = [["", *features], *([sample, *row] for sample, row in zip(samples, reads, strict=True))]
    frame = read(lines(turned(rows) if is_turned else rows)).frame
    assert (frame.samples, frame.parts, frame.cautions) == (samples, features, [])


SPARSE = [["u", "krill", 4], ["u", "cod", 1], ["v", "squid", 2], ["v", "krill", 6], ["w", "cod", 3], ["w", "eel", 9]]
SPARSE += [["x", "dab", 5], ["x", "krill", 5]]


def test_a_sparse_list_of_counts_is_long_and_its_percentages_need_no_choice():
    totals = {"u": 5, "v": 8, "w": 12, "x": 10}
    rows = [[gut, kind, round(100 * count / totals[gut], 2), count, "May"] for gut, kind, count in SPARSE]
    frame = read(lines([["gut_id", "kind", "percent", "count", "month"], *rows])).frame
    assert frame.parts == ["krill", "cod", "squid", "eel", "dab"]
    assert frame.values.tolist() == [[4, 1, 0, 0, 0], [6, 0, 2, 0, 0], [0, 3, 0, 9, 0], [5, 0, 0, 0, 5]]


def test_stacked_ranks_need_a_choice_in_a_long_table_too():
    taxa = {"k__Bacteria": 100, "k__Bacteria|p__A": 60, "k__Bacteria|p__B": 40}
    content = lines([["sample", "clade_name", "abundance"], *([one, *row] for one in "uv" for row in taxa.items())])
    with pytest.raises(CodaError, match="rank"):
        read(content)
    assert read(content, rank="phylum").frame.values.tolist() == [[60, 40], [60, 40]]


def test_a_level_without_a_prefix_has_the_rank_of_its_neighbours():
    content = "id,Root;k__B,Root;k__B;Other,Root;k__B;p__A,Root;k__B;p__C\nu,9,1,3,5\nv,8,2,2,4\n"
    assert read(content, rank="phylum").frame.values.tolist() == [[1, 3, 5], [2, 2, 4]]


def test_the_measures_of_one_sample_need_a_choice():
    content = "lineage,overlap,weighted,depth\nk__B;p__A,4400,0.5,1.6\nk__B;p__B,3900,0.3,2.5\nk__B;p__C,900,0.2,1.1\n"
    with pytest.raises(CodaError, match="part_columns"):
        read(content)
    assert read(content, part_columns=["weighted"]).frame.values.tolist() == [[0.5, 0.3, 0.2]]
