"""From a stored table to what an analysis sees."""

from workers.preparation._data import Data, join
from workers.preparation._design import (
    Covariates,
    Design,
    DesignTerm,
    Factors,
    Subject,
    build_design,
    codes_of,
    encoded,
    warn_of_levels,
)
from workers.preparation._fields import (
    Column,
    Input,
    InputTable,
    Name,
    Output,
    Part,
    Parts,
    Positive,
    Table,
    Vector,
    table,
)
from workers.preparation._learned import Learned
from workers.preparation._prepared import Prepared, positions, resolve_weights, unknown_names
from workers.preparation._subjects import NAME_IT, subject_columns, warn_of_subjects
from workers.preparation._timing import CELL_SECONDS, OUTPUT_SECONDS, PRODUCT_SECONDS, svd_seconds
from workers.preparation._wording import counted, joined, ranked_listing
from workers.preparation._zero_methods import Censored, Constant, Counts, Pseudocount, Zeros

__all__ = [
    "CELL_SECONDS",
    "NAME_IT",
    "OUTPUT_SECONDS",
    "PRODUCT_SECONDS",
    "Censored",
    "Column",
    "Constant",
    "Counts",
    "Covariates",
    "Data",
    "Design",
    "DesignTerm",
    "Factors",
    "Input",
    "InputTable",
    "Learned",
    "Name",
    "Output",
    "Part",
    "Parts",
    "Positive",
    "Prepared",
    "Pseudocount",
    "Subject",
    "Table",
    "Vector",
    "Zeros",
    "build_design",
    "codes_of",
    "counted",
    "encoded",
    "join",
    "joined",
    "positions",
    "ranked_listing",
    "resolve_weights",
    "subject_columns",
    "svd_seconds",
    "table",
    "unknown_names",
    "warn_of_levels",
    "warn_of_subjects",
]
