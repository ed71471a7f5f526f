"""The names that people give to columns."""

import re
from collections.abc import Collection

from raterlens.data.table import Table

USUAL_NAMES = {
    "subject": "subject|item|case|slide|patient|specimen|sample|image|animal|unit|task",
    "rater": "rater|reader|observer|annotator|judge|coder|worker|examiner|pathologist|radiologist",
    "rating": "rating|score|grade|label|response|result|value",
    "count": "count|counts|freq|frequency",
}
INDEX_NAMES = ("", "unnamed: 0", "index", "...1")  # of a saved index, as programs read it back
REMARK_NAMES = ("comment", "comments", "note", "notes", "remark", "remarks")

_NOT_A_RATER = re.compile(
    r"(consensus|majority|final|gold|reference|diagnosis|total|sum|mean|average|median|sex|gender"
    r"|age|group|site|population|herd|modality|batch|truth|disease|status|gt|ref|key|konsens|consenso"
    r"|gold\w+|r[eé]f[eé]ren[czt]\w+|diagnos\w+)( .*)?"
)
_TRUTH = re.compile(
    r"(ground ?)?truths?( \w+)?|\w+ (ground )?truth|y true|(true|actual|correct) ?(label|class|"
    r"status|state|value|diagnosis|answer|grade|rating|category|disease|stage|score|result)s?"
    r"|wahrheit|vérité( terrain)?|verdad( \w+)?|verdade|verità|waarheid|истина|真值|真实标签"
)


def words(name: str) -> list[str]:
    """The words and numbers in a name, in lower case: "GroundTruth_2" has ground, truth and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def is_usual(name: str, role: str) -> bool:
    pattern = rf"_?({USUAL_NAMES[role]})([ _.-]?(id|no\.?|nr|number|name|#))?"
    return bool(re.fullmatch(pattern, name.casefold()))


def names_truth(name: str) -> bool:
    """Whether a name can only mean the truth. "Gold" and "GT" may be people."""
    return bool(_TRUTH.fullmatch(" ".join(words(name))))


def names_no_rater(name: str) -> bool:
    """Whether a name suggests a summary of the ratings, or a trait of the subject."""
    return bool(_NOT_A_RATER.fullmatch(" ".join(words(name))))


def usual_columns(table: Table, role: str, taken: Collection[int] = ()) -> list[int]:
    """The columns with a usual name for this role: its own, or else a synonym, or else "id"."""
    names = {i: name.casefold() for i, name in enumerate(table.names) if i not in taken}
    found = [i for i, name in names.items() if is_usual(name, role)]
    if found or role != "subject":
        return [i for i in found if names[i] == role] or found
    return [i for i, name in names.items() if name == "id"] or (
        [0] if names.get(0) in INDEX_NAMES else []
    )
