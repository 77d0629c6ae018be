"""What looks like a descriptor, a standard or a table of features, and is none."""

import numpy as np
import pytest

from tests.data import read
from tests.service.readers.test_evidence import table
from tests.service.readers.test_structure import IDS, ROWS, amounts, counts, lines, rows_of

MINERALS = ["Olivine", "Garnet", "Spinel", "Biotite", "Quartz"]
# All the columns after the first are parts.
PARTS = {
    "a budget": "id,Food,Housing,Health,Education,Transport,Energy,Recreation,Other",
    "sources of energy": "id,Coal,Gas,Oil,Nuclear,Hydro,Solar,Wind",
    "species codes": "id,Ga_mo,Ab_br,Re_hi,Zy_ol,Cl_ha,Xe_ti,Qu_ro,Se_me,Ob_sc,Lu_la,Ug_li,Ez_ra",
    "peak areas": "id,Al_Area,Si_Area,P_Area,K_Area,Ca_Area,Fe_Area",
    "a prefix": "id,ex.K,ex.Na,ex.Mg,ex.Ca",
    "a wavelength": "id,Na,Mg,S180,Fe,Zn",
    "carbon in air": "id,SO4,NO3,NH4,OC,EC",
    "gases": "id,N2,O2,CH4,CO2,He,Ar",
    "bare fatty acids": "id,14_0,16_0,18_0,16_1w7,18_1w9,18_2w6",
    "kinds of pollen": "id,Pinus,Betula,Alnus,Quercus,Rumex-type",
    "a class named like a deviation": "id,c__Bacilli,c__Clostridia,c__Sd-NA",
    "a taxon without a name": "id,Firmicutes,Chloroflexi,Bacteroidetes,NA",
    "genera in lower case": "id,bacteroides,prevotella,blautia,dorea,roseburia,acidovorax",
    "a second series": "Sample,a1,a2,a3,a4,a5,b1",
}


@pytest.mark.parametrize("header", PARTS.values(), ids=PARTS)
def test_no_part_is_lost(header):
    frame = read(table(header)).frame
    assert (frame.parts, frame.suspect, frame.cautions) == (header.split(",")[1:], [], [])


def test_a_rare_part_is_no_code():
    rare = {name: np.where(np.arange(ROWS) % 8 == at, 0.5 + at / 2, 0) for at, name in enumerate(["p", "q", "r"])}
    columns = amounts(["cod", "eel", "ray", "ling"]) | rare | amounts(["dab", "sole", "hake"])
    assert read(lines(rows_of(IDS | columns))).frame.parts == list(columns)


def test_a_subtotal_does_not_end_the_parts():
    first, later = counts(list("bcdefghj")), counts(["ka", "kb", "kc", "kd", "ke", "kf"])
    frame = read(lines(rows_of(IDS | {"Framework": sum(first.values())} | first | later))).frame
    assert frame.parts == [*first, *later]


def test_a_part_that_fits_below_the_whole_is_kept():
    random = np.random.default_rng(3)
    shares = random.dirichlet([1, 9, 9, 9, 9], ROWS) * random.uniform(90, 99, (ROWS, 1))
    columns = dict(zip(["cod", "eel", "ray", "ling", "dab"], shares.round(2).T, strict=True))
    assert read(lines(rows_of(IDS | columns))).frame.parts == list(columns)
    assert read(lines(rows_of(IDS | columns | amounts(["q"], 30)))).frame.parts == list(columns)


def test_minerals_that_were_analysed_are_samples():
    frame = read(table("Mineral,SiO2,TiO2,MgO,CaO", MINERALS, counts=True)).frame
    assert (frame.samples, frame.cautions) == (MINERALS, [])


def test_cell_types_above_unknown_measurements_stay_samples():
    cells = ["B cells", "T cells", "Monocytes", "Neutrophils"]
    frame = read(table("Cell,PC,PE,Chol", cells)).frame
    assert frame.samples == cells
    assert "orientation" in frame.cautions[0]


SAMPLE_NAMES = {
    "states": ["Minnesota", "North Dakota", "South Dakota", "Alabama", "Georgia", "Texas"],
    "schools": [f"{name} School" for name in ("Elm", "Oak", "Hill", "Dale", "Park", "Lake")],
    "batches": [f"Fermentation {number}" for number in range(6)],
    "cells": [f"Cell {number}" for number in range(6)],
}


@pytest.mark.parametrize("samples", SAMPLE_NAMES.values(), ids=SAMPLE_NAMES)
def test_samples_that_sound_like_features(samples):
    assert read(table(",red,blue,green", samples, counts=True)).frame.samples == samples


@pytest.mark.parametrize("treatments", [["Glucose", "Acetate", "Xylose"], ["Ampicillin", "Vancomycin", "Neomycin"]])
def test_treatments_above_taxa_stay_samples(treatments):
    assert read(table(",Dorea,Blautia,Prevotella", treatments, counts=True)).frame.samples == treatments


def test_codes_that_spell_an_amino_acid_are_no_family():
    assert read(table("id,Ba,La,Ce", [f"ALA00{number}" for number in range(6)])).warnings == []


def test_a_first_column_may_be_named_unit():
    content = "Unit,Sample,sand,silt,clay\nupper,u,20,30,50\nlower,v,10,30,60\nlower,w,5,45,50\n"
    frame = read(content).frame
    assert (frame.samples, frame.metadata["Unit"]) == (["u", "v", "w"], ["upper", "lower", "lower"])


def test_a_feature_above_the_lineages_is_not_the_header():
    frame = read(",u,v\nNo blast hit;Other,1,2\nk__Fungi;p__A,3,4\nk__Fungi;p__B,5,6\n").frame
    assert (frame.samples, frame.values.tolist()) == (["u", "v"], [[1, 3, 5], [2, 4, 6]])


@pytest.mark.parametrize(
    "names",
    [
        ["Food/Housing", "(Food..Housing)/Energy", "(Food..Energy)/Art", "(Food..Art)/Time", "(Food..Time)/Health"],
        ["Dorea", "Blautia", "Prevotella", "Roseburia", "Xenovorax"],
    ],
    ids=["balances", "centred"],
)
def test_coordinates_are_all_kept(names):
    columns = dict(zip(names, np.random.default_rng(7).normal(size=(5, ROWS)).round(3), strict=True))
    assert read(lines(rows_of(IDS | columns))).frame.parts == names
