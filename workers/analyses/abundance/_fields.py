"""What the requests and results of the abundance analyses share."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from coda_engine.corrections import Correction
from workers.contract import ByPart, Column, DataRequest, Labels, Result, Significance, examples, figure

LINDA = (
    "Zhou H, He K, Chen J, Zhang X (2022). LinDA: linear models for differential abundance analysis of microbiome "
    "compositional data. Genome Biol 23:95."
)
ANCOM_BC = "Lin H, Peddada SD (2020). Analysis of compositions of microbiomes with bias correction. Nat Commun 11:3514."
ALDEX = (
    "Fernandes AD, Reid JNS, Macklaim JM, McMurrough TA, Edgell DR, Gloor GB (2014). Unifying the analysis of "
    "high-throughput sequencing datasets. Microbiome 2:15."
)
SCALE = (
    "Nixon MP, Gloor GB, Silverman JD (2025). Incorporating scale uncertainty in microbiome and gene expression "
    "analysis as an extension of normalization. Genome Biol 26:139."
)
# Made-up grain counts, with twice the clay in the basin. ANCOM-BC needs more samples than the usual example has.
_COUNTS = [
    [183, 47, 46, 10, 17], [149, 61, 42, 22, 48], [143, 76, 39, 26, 17], [142, 76, 41, 30, 24],
    [125, 100, 29, 30, 21], [119, 113, 43, 23, 18], [101, 89, 52, 38, 27], [167, 41, 51, 28, 16],
    [139, 85, 38, 16, 19], [128, 105, 37, 19, 34], [144, 71, 60, 30, 21], [122, 106, 32, 37, 29],
    [108, 94, 41, 35, 20], [116, 94, 46, 23, 16], [151, 69, 55, 23, 18], [121, 130, 38, 21, 17],
    [158, 85, 29, 24, 23], [137, 61, 36, 39, 22], [135, 84, 47, 25, 11], [98, 108, 54, 28, 23],
    [119, 70, 70, 30, 12], [113, 52, 77, 19, 36], [152, 92, 38, 19, 15], [138, 42, 103, 23, 16],
    [81, 61, 82, 29, 27], [107, 84, 76, 29, 17], [144, 44, 58, 17, 23], [134, 65, 83, 21, 12],
    [103, 65, 124, 20, 11], [112, 59, 99, 26, 23], [131, 86, 78, 11, 19], [135, 67, 76, 23, 25],
    [118, 68, 79, 19, 20], [147, 46, 68, 11, 21], [120, 84, 67, 21, 20], [109, 65, 87, 18, 33],
    [109, 108, 57, 13, 16], [114, 50, 77, 23, 26], [112, 85, 62, 13, 11], [89, 66, 90, 26, 20],
]  # fmt: skip
_SURVEY = {"columns": examples.PARTS, "values": _COUNTS, "metadata": {"zone": ["shore"] * 20 + ["basin"] * 20}}
EXAMPLE = {"data": {"table": _SURVEY}, "variable": "zone", "reference": "shore"}
VOLCANO = figure("volcano", "Volcano plot", "volcano")
CORRECTIONS = "`bh` bounds the expected share of false findings, and `holm` the chance of any."

GroupName = Annotated[str, Field(max_length=500)] | bool | float
CorrectionField = Annotated[Correction, Field(description=CORRECTIONS)]
Instances = Annotated[int, Field(ge=1, le=100_000, description="ALDEx2's Monte Carlo draws of the whole table.")]
Gamma = Annotated[
    float,
    Field(ge=0, le=10, description="ALDEx2's doubt about the groups' total abundance: the SD of its log ratio."),
]


class AbundanceRequest(DataRequest):
    # Fields that a sibling method has and this one lacks, with the reason.
    lacks: ClassVar[dict[str, str]] = {}

    variable: Column = Field(description="The groups, or a number.")
    reference: GroupName | None = Field(None, description="The group to compare with. By default the first.")
    compared: GroupName | None = Field(None, description="The group whose change is given. Needed among over two.")
    significance: Significance = Field(0.05, description="The largest q-value that counts as a finding.")

    @model_validator(mode="before")
    @classmethod
    def _explain_lacking(cls, given: Any) -> Any:
        """Say which method takes such a field. An empty one asks for nothing, and passes."""
        if not isinstance(given, dict):
            return given
        for name, reason in cls.lacks.items():
            if given.get(name):
                raise ValueError(f"this method takes no `{name}`: {reason}. Use abundance/linda")
        return {name: value for name, value in given.items() if name not in cls.lacks}


class ComparisonResult(Result):
    variable: str
    reference: str | None = Field(description="Null if the variable is a number. Changes are then per unit of it.")
    compared: str | None
    n_samples: int = Field(description="The samples in the fit.")
    n_reference: int | None
    n_compared: int | None
    significance: float
    parts: Labels
    absent_from_a_group: list[str] = Field(description="Parts whose fold change measures the treatment of zeros.")


class MethodResult(ComparisonResult):
    correction: Correction
    log2_fold_change: ByPart = Field(description="The compared group against the reference, or per unit of a number.")
    p_value: ByPart
    q_value: ByPart
    significant: list[str] = Field(description="The parts whose q-value is at most `significance`.")
