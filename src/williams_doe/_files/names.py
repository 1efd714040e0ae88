"""What a column's heading says of its role."""

import re

from williams_doe._files.grid import Grid, heading_key, plain_name
from williams_doe._runs.origin import BLOCKS, BOOKKEEPING, RESPONSE, RUN_LABELS

DERIVED = "computed from a response"
PLOT_HEADING = "whole_plot"  # in a run sheet
SHEET_MARK = ["run_order", "std_order"]  # the first headings of a run sheet

_ALWAYS = {
    r"blocks?|blk": BLOCKS,
    r"(run|std|standard|random|randomi[sz]ed)order|runno.+|unnamed0": RUN_LABELS,
    r"(run|trial|expt?|experiment)(no|nr|num|number|id)?": RUN_LABELS,
    r"pttype|pointtype|cent(er|re)pt|replicates?|replication": BOOKKEEPING,
    r"responses?\d*": RESPONSE,
    r"notes?|comments?|remarks?": "notes",
}
# These could also name a factor, so the values must agree.
ROW_NAMES = re.compile(
    r"(row|test|obs|observation|sample|case|specimen|serial|s|sl|sr|assay|standard|treatment)"
    r"(no|nr|num|number|id)?|runs|std|order|no|nr|n|id|index|(row)?names?|seq(uence)?"
)
RESPONSE_NAMES = re.compile(r"(y|yield|results?|outcome|output|measurement|score|resp)\d*")
REPEAT_NAMES = re.compile(r"(reps?|repl|repeats?|repetition|replicate)(no|nr|num|number|id)?")
BLOCK_NAMES = re.compile(r"(block|blk)(no|nr|num|number|id)")
PLOT_NAMES = re.compile(r"wp|(whole|main)?plots?(no|nr|number|id)?")
OCCASION_NAMES = re.compile(
    r"(day|date|week|shift|operator|analyst|technician|batch|lot|plate|session|timestamp)"
    r"(no|nr|num|number|id)?"
)
POINT_TYPES = re.compile(
    r"(cube|corner|vertex|edge|face|star|axial|cent(er|re|ral|roid)|factorial)(points?|run)?"
)
_DERIVED = re.compile(r"pred(icted|iction|ictions)?|fitted|fits\d*|resi\d+|resid(uals?)?|yhat")
_NUMBERED_FACTOR = re.compile(r"[a-hj-x]|(x|f|factor)\d+")

_CATEGORY_NAMES = re.compile(
    r"(brand|cat|catalyst|category|class|cultivar|device|grade|group|instrument|lab|line|machine"
    r"|material|method|oven|reactor|site|solvent|strain|supplier|tool|treatment|variety|vendor"
    r"|.*type)(no|nr|num|number|id)?"
)


def is_own_sheet(grid: Grid) -> bool:
    return set(SHEET_MARK) <= set(grid.header or ())


def names_a_category(label: str) -> bool:
    """Whether numbers under this heading are more likely labels than amounts."""
    key, has_unit = heading_key(label), plain_name(label) != label
    return not has_unit and bool(_CATEGORY_NAMES.fullmatch(key) or OCCASION_NAMES.fullmatch(key))


def reserved_role(label: str) -> str | None:
    """A role that the name alone settles. A unit after it shows a quantity, such as Exp (s)."""
    key = heading_key(label)
    role = next((role for name, role in _ALWAYS.items() if re.fullmatch(name, key)), None)
    return None if role == RUN_LABELS and plain_name(label) != label else role


def role_by_name(label: str) -> str | None:
    """Also by the names that a sheet of ours may give to a factor."""
    return BLOCKS if BLOCK_NAMES.fullmatch(heading_key(label)) else reserved_role(label)


def names_rows(label: str) -> bool:
    return reserved_role(label) == RUN_LABELS or bool(ROW_NAMES.fullmatch(heading_key(label)))


def is_run_order(label: str) -> bool:
    return heading_key(label) in ("runorder", "runno")


def is_derived(label: str) -> bool:
    words = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", label)
    return any(_DERIVED.fullmatch(word.casefold()) for word in words)


def is_factor_name(label: str) -> bool:
    """Such as A or x3."""
    return bool(_NUMBERED_FACTOR.fullmatch(heading_key(label)))
