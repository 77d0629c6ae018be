"""The habits of laboratories and tools, on made-up tables in their layouts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coda_engine.errors import CodaError
from tests.data import read
from tests.service.readers.test_evidence import IDS, closed, table

OXIDES = ["SiO2", "Al2O3", "FeO", "MgO", "CaO"]
SIEVES = ["2000", "1000", "500", "250", "125", "63"]
LIPIDS = ["PC 34:1", "PE(16:0/18:1)", "TG 52:2"]
OTUS = ["OTU_1", "OTU_2", "OTU_3"]
PATHWAYS = ["Transport", "Energy", "Defence", "Motility", "Repair", "Signalling"]

# A table with features in rows, its samples and its parts.
TURNED = {
    "numbered analyses": (table("Analysis,1,2,3", OXIDES), "1,2,3", OXIDES),
    "means and deviations": ("Oxide,Rim,,Core,\n" + table(",mean,sd,mean,sd", OXIDES), "Rim,Core", OXIDES),
    "sieves": (table("Aperture (microns),A1,A2,B1", SIEVES), "A1,A2,B1", SIEVES),
    "depths that look like sieves": (table("Oxide,2,5,10,20,50,100", OXIDES), "2,5,10,20,50,100", OXIDES),
    "lipids": (table("x,S1,S2", LIPIDS), "S1,S2", LIPIDS),
    "runs that look like errors": (table("OTU,ERR2715528,SE1,SD_2,All", OTUS), "ERR2715528,SE1,SD_2", OTUS),
    "Bracken in other words": (table("name,A Bracken Num,A Bracken Frac,B_NUM,B_FRAC", OTUS), "A,B", OTUS),
    "marked samples": (table("id,count,sample:a,sample:b", OTUS, counts=True), "a,b", OTUS),
    "numbers above fractions": (table("COG Category,6370,2507,6425", PATHWAYS), "6370,2507,6425", PATHWAYS),
    "areas among measures": (
        table("Peptide,Precursor Mz,a Retention Time,a Area,a Background,b Retention Time,b Area", LIPIDS),
        "a,b",
        LIPIDS,
    ),
    "counts of species": (table("Species,Glen,Wood", PATHWAYS, counts=True), "Glen,Wood", PATHWAYS),
    "the finest rank": (
        "Phyla,Genera,S1,S2\nFirmicutes,Blautia,1,2\nFirmicutes,Dorea,3,4\nChloroflexi,Chloroflexus,5,6\n",
        "S1,S2",
        ["Blautia", "Dorea", "Chloroflexus"],
    ),
}


@pytest.mark.parametrize(("content", "samples", "parts"), TURNED.values(), ids=TURNED)
def test_features_in_rows(content, samples, parts):
    frame = read(content).frame
    assert (frame.samples, frame.parts) == (samples.split(","), parts)


# A table, its values, and a piece of the warning that says what was done.
CELLS = {
    "uncertainties": ("id,SiO2,MgO\nA,50.1 ± 0.3,7.0(1)\nB,51+/-1,6.5 (0.2)\n", [[50.1, 7], [51, 6.5]], "uncertainty"),
    "with commas": ("id;SiO2;MgO\nA;50,125 ± 0,3;7,5 ± 0,1\n", [[50.125, 7.5]], "uncertainty"),
    "codes": ("id,Cu,Zn\nA,-9999,4\nB,-99,5\n", [[np.nan, 4], [np.nan, 5]], "code for a missing"),
    "codes among limits": ("id,Cu,Zn\nA,-9999,-5\nB,-99,5\n", [[np.nan, -5], [-99, 5]], "code for a missing"),
    "traces": ("id,Quartz,Pyrite\nA,50,tr.\nB,BLOQ,2\n", [[50, 0], [0, 2]], "no known detection limit"),
    "blank counts": ("id,Pinus,Betula\nA,4,\nB,,2\nC,1,NA\n", [[4, 0], [0, 2], [1, np.nan]], "read as zeros"),
    "gaps beside zeros": ("id,Pinus,Betula\nA,4,\nB,0,2\n", [[4, np.nan], [0, 2]], "missing"),
    "gaps among elements": ("id,Cu,Zn\nA,4,\nB,,2\n", [[4, np.nan], [np.nan, 2]], "missing"),
    "errors of formulas": ("id,Cu,Zn\nA,#DIV/0!,4\nB,:,5\nC,1,2\n", [[np.nan, 4], [np.nan, 5], [1, 2]], "missing"),
    "units of a substance": ("id,NO3,Fe,Na\n,mg N/L,µg/L,mg/L\nA,1,2000,3\n", [[1, 2, 3]], "Converted"),
    "units in a note": ("id,SiO2,Zr\nA,50,9\nB,51,8\nNote: oxides in wt% and Zr in ppm\n", [[50, 9], [51, 8]], "ppm"),
    "a row of descriptions": (
        "Time,7Li,29Si\n,dwell=6,dwell=3\n0.1,1,2\n0.3,3,4\n0.5,5,6\n",
        [[1, 2], [3, 4], [5, 6]],
        "(line 2)",
    ),
    "compressed counts": (
        "#Compressed Format: groupIndex,abundance.\n#1,A\t2,B\nRepresentative_Sequence\ttotal\tA\tB\n"
        "x\t7\t2,7\ny\t12\t1,2\t2,10\n",
        [[0, 2], [7, 10]],
        "total",
    ),
    "an unnamed column of units": (
        "spot,,a,b\nSiO2,cg/g,60,50\nLi,ug/g,1,2\nRb,ug/g,3,4\n",
        [[6e5, 1, 3], [5e5, 2, 4]],
        "Converted",
    ),
    "a blank in a long table": (
        "sample,element,conc\nBlank,Cu,0\nBlank,Zn,0\nA,Cu,1\nA,Zn,2\nB,Cu,3\nB,Zn,4\n",
        [[1, 2], [3, 4]],
        "parts: 'Blank' (lines 2, 3)",
    ),
    "limits in a long table": (
        "Vial,Analyte,Conc,LOD,Batch\nA,Cu,1,0.1,x\nA,Zn,2,0.1,y\nB,Cu,3,0.1,x\nB,Zn,4,0.1,y\n",
        [[1, 2], [3, 4]],
        "Batch",
    ),
}


@pytest.mark.parametrize(("content", "values", "warning"), CELLS.values(), ids=CELLS)
def test_cells(content, values, warning):
    upload = read(content)
    assert_allclose(upload.frame.values, values)
    assert warning in " ".join(upload.warnings)


def test_options_overrule_the_conventions():
    assert np.isnan(read(CELLS["blank counts"][0], missing_values=[""]).frame.values).sum() == 3
    assert read(CELLS["codes"][0], below_values=["-9999", "-99"]).frame.values[:, 0].tolist() == [0, 0]


def test_a_label_with_brackets_stays_text():
    assert read("id,Cu,Zn,Batch\nA,1,2,12 (2)\nB,3,4,13\n").frame.metadata["Batch"] == ["12 (2)", "13"]


def test_an_element_computed_from_its_oxide_is_no_part():
    titania = np.linspace(0.5, 3, 8)
    computed = read(table("id,SiO2,MgO,TiO2,Ti", TiO2=titania, Ti=5995 * titania)).frame
    measured = read(table("id,SiO2,MgO,TiO2,Ti", TiO2=titania)).frame
    assert computed.parts == ["SiO2", "MgO", "TiO2"]
    assert "Ti" in measured.suspect


def test_traces_do_not_join_the_closed_texture():
    traces = {name: np.linspace(0.001, 0.002, 8) for name in ("Zn", "Cu", "Rb", "Sr")}
    content = table("id,Sand,Silt,Clay,Zn,Cu,Rb,Sr", **closed(["Sand", "Silt", "Clay"], 1000), **traces)
    assert read(content).frame.parts == list(traces)


def test_spare_ids():
    assert read(table("SiO2,MgO,Label", range(50, 58), Label=IDS)).frame.samples == IDS
    assert not read(table("SiO2,MgO,Label", range(50, 58), Label="glass")).frame.has_ids
    spots = [f"g{number}" for number in range(20)]
    assert read(table("Analysis_ID,SiO2,MgO", [*spots, "g1"])).frame.samples == [*spots, "g1 (2)"]


def test_reference_materials_are_samples_only_in_their_own_table():
    labels = ["BCR-2G", "ATHO-G 1", *IDS]
    assert read(table("Sample,SiO2,MgO", labels)).frame.samples == IDS
    assert read(table("Standard,SiO2,MgO", labels)).frame.samples == labels


@pytest.mark.parametrize(
    "head", ["Sample,k1,k2,w1,w2\nClass,KO,KO,WT,WT", "Class,KO,KO,WT,WT\nOTU,k1,k2,w1,w2", "Class,KO,KO,WT,WT"]
)
def test_groups_of_samples_in_columns_are_kept(head):
    body = table("x,a,b,c,d", OTUS, counts=True).partition("\n")[2]
    assert read(f"{head}\n{body}").frame.metadata["Class"] == ["KO", "KO", "WT", "WT"]


def test_counts_without_names_are_still_refused():
    with pytest.raises(CodaError, match="header_row"):
        read(table("x,a,b,c", counts=True).partition("\n")[2])


def test_qualifiers_give_limits():
    frame = read("id,Cu,Cu_flag,Ni,RC_Flag_Ni\nA,,<0.05,4,<\nB,2,,5,NA\n").frame
    assert_allclose(frame.values, [[0, 0], [2, 5]])
    assert_allclose(frame.limits[0], [0.05, 4])
    assert frame.cautions == []


def test_a_letter_is_a_qualifier_only_where_its_meaning_is_known():
    rows = "A,Cu,1,L,x\nA,Zn,9,G,x\nB,Cu,3,,x\nB,Zn,4,,x\n"
    usgs = read("LAB_ID,SPECIES,DATA_VALUE,QUALIFIER,QUALIFIED_VALUE\n" + rows).frame
    assert (usgs.values[0].tolist(), usgs.limits[0, 0], usgs.above[0, 1]) == ([0, 9], 1, True)
    other = "LAB_ID,SPECIES,DATA_VALUE,QUALIFIER,Note\n" + rows
    assert "below_values" in read(other).frame.cautions[0]
    assert read(other, below_values=["L"]).frame.values[0].tolist() == [0, 9]


def test_a_file_of_usgs_water_data_names_its_parameters_in_comments():
    content = (
        "#  00400  - pH, water, standard units\n#  00915  - Calcium, water, filtered, milligrams per liter\n"
        "#  01046  - Iron, water, filtered, micrograms per liter\n#  00940  - Chloride, water, milligrams per liter\n"
        "sample_dt\tp00400\tp00915\tp01046\tp00940\n10d\t12s\t12s\t12s\t12s\n"
        "2005-01-11\t8.1\t66\t20\t5\n2005-02-11\t7.9\t67\t30\t6\n"
    )
    frame = read(content).frame
    assert frame.parts == ["Calcium 00915", "Iron 01046", "Chloride 00940"]
    assert_allclose(frame.values, [[66, 0.02, 5], [67, 0.03, 6]])


def test_a_ratio_is_not_lost_in_the_rounding_of_percentages():
    shares = {f"{name} [%]": column.round() for name, column in closed(["Smectite", "Illite", "Kaolinite"]).items()}
    content = table(",".join(["id", *shares, "Kln/Chl"]), **shares, **{"Kln/Chl": np.linspace(0.2, 0.5, 8).round(2)})
    assert read(content).frame.parts == ["Smectite", "Illite", "Kaolinite"]


def test_rare_taxa_below_an_odd_name_stay_parts():
    common = {name: column.round(1) for name, column in closed(["Dorea", "Blautia", "Prevotella"], 99.7).items()}
    rare = {name: np.tile([0.1, 0.05], 4) for name in ("Fuzzy group", "Haliangium", "Xq7")}
    rows = [["", *IDS], *([name, *map(str, row)] for name, row in (common | rare).items())]
    assert read("\n".join(map(",".join, rows))).frame.parts[-2:] == ["Haliangium", "Xq7"]


@pytest.mark.parametrize(("name", "below", "found"), [("detect_flag", "N", "Y"), ("censored", "TRUE", "FALSE")])
def test_a_yes_or_no_to_detection(name, below, found):
    content = f"Sample,Analyte,Result,{name}\nA,Cu,1,{below}\nA,Zn,9,{found}\nB,Cu,3,{found}\nB,Zn,4,{found}\n"
    frame = read(content).frame
    assert (frame.values.tolist(), frame.limits[0, 0], frame.cautions) == ([[0, 9], [3, 4]], 1, [])
