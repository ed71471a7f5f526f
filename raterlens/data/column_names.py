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

KEYS = "(key)"  # the name that a JSON object's keys get, if nothing shows what they are
_LIKE = {
    "subject": re.compile(
        f"{USUAL_NAMES['subject']}|vignette|scan|photo|picture|video|clip|lesion|question|essay|"
        "review|doc|prompt|example|fall|bild|cas|caso|imagen|paciente|случай|病例"
    ),
    "rater": re.compile(f"{USUAL_NAMES['rater']}|reviewer|user|model|llm|gpt|dr"),
}
_NO_RATER = re.compile(
    r"(consens[ou]s?|konsens|majority|mehrheit|majorit[eé]|mayor[ií]a|adjudicat\w+|agreement|sexe?"
    r"|[uü]e?bereinstimmung|sexo|sesso|gender|g[eé]nero|geschlecht|age|âge|edad|herde?|flock|farm"
    r"|troupeau|élevage|betrieb|rebaño|granja|пол|возраст|стадо|консенсус"
    r"|性[别別]|年龄|共识|一致)( .*)?"
    # "Total IgG" and "mean volume" are tests.
    r"|(final|total|sum|mean|average|median|mittelwert|moyenne|(dis)?agreed?|concordan\w+|match"
    r"|accord|acuerdo|alter|group|site|population|modality|batch)"
    rf"( ({USUAL_NAMES['rating']}|vote|decision|diagnosis|id|no|code))?"
)
_REFERENCE = re.compile(r"(gold\w*|r[eé]f[eé]ren\w+|ref|diagnos\w+|disease|status|gt|key)( .*)?")
_OF_TRUTH = (
    "(label|class|status|state|value|diagnosis|answer|grade|rating|category|disease|stage|score"
    "|result)s?"
)
_TRUTH = re.compile(
    rf"(\w+ )?ground ?truths?( \w+)?|truths?( {_OF_TRUTH}| \d+)?|(true|actual|correct) ?{_OF_TRUTH}"
    r"|y true|wahrheit|vérité( terrain)?|verdad( \w+)?|verdade|verità|waarheid|истина|真值|真实标签"
)


def words(name: str) -> list[str]:
    """The words and numbers in a name, in lower case: "GroundTruth_2" has ground, truth and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def is_usual(name: str, role: str) -> bool:
    pattern = rf"_?({USUAL_NAMES[role]})([ _.-]?(id|no\.?|nr|number|name|#))?"
    return bool(re.fullmatch(pattern, name.casefold()))


def look_like(names: Collection[str], role: str) -> bool:
    """Whether these are all labels such as "Case 7" for a subject, or "judge_b" for a rater."""
    return all(any(map(_LIKE[role].fullmatch, words(name))) for name in names)


def names_truth(name: str, of_column: bool = False) -> bool:
    """Whether a name can only mean the truth. "Gold", "GT" and "TruthSeeker" may be people."""
    beside = of_column and re.fullmatch(r"(?i)truths?[ _.-]\w+|\w+[ _.-]truth", name)
    return bool(beside or _TRUTH.fullmatch(" ".join(words(name))))


def names_no_rater(name: str) -> bool:
    """Whether a name means a summary of the ratings, or a trait of the subject."""
    return bool(_NO_RATER.fullmatch(" ".join(words(name))))


def names_reference(name: str) -> bool:
    """Whether a name may mean the truth, or else a test that is used as a reference."""
    return names_truth(name, of_column=True) or bool(_REFERENCE.fullmatch(" ".join(words(name))))


def usual_columns(table: Table, role: str, taken: Collection[int] = ()) -> list[int]:
    """The columns with a usual name for this role: its own, or else a synonym, or else "id"."""
    names = {i: name.casefold() for i, name in enumerate(table.names) if i not in taken}
    found = [i for i, name in names.items() if is_usual(name, role)]
    if found or role != "subject":
        return [i for i in found if names[i] == role] or found
    return [i for i, name in names.items() if name == "id"] or (
        [0] if names.get(0) in INDEX_NAMES else []
    )
