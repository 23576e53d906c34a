"""The words by which people head the columns of a table, and mark its other rows."""

import re


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"({words})s?\.?:?( ?[(\[].*[)\]])?", re.IGNORECASE)


IDENTIFIER = _any_of(
    r"(\w+[_ ])?(id|index|no|nr|number)|idx|#|member|run|sample|scenario|case|row|rowname|"
    r"replicate|draw|trial|label|name|unnamed: 0|\.\.\.1"
)
REMARK = _any_of(r"note|comment|remark|description|source|reference|ref|citation|info|date")
UNIT = _any_of("unit")
VALUE = _any_of(
    r"value|y0|x0|c0|initial([_ ]\w+)?|init|start|amount|conc|concentration|weight|atol|mean|count"
)
TOTAL = _any_of(
    r"(grand |column |row )?(sum|total)|summe|gesamt|somme|\u03a3|"
    r"mean|average|avg|mittelwert|moyenne"
)
STATISTIC = _any_of(r"median|min|max|sd|std|stdev|count")
DONOR = _any_of(r"from([_ ]?\w+)?|source|src|origin|donor|parent|von")
TARGET = _any_of(r"to([_ ]\w+)?|target|dst|dest|destination|sink|daughter|nach")
RATE = _any_of(r"rate([_ ]\w+)?|k|q|lambda|weight|value|intensity|hazard|freq")
# What opens a line of notes that may hold a number.
CAPTION = re.compile(
    r".*:|[*\u2020].*|(source|note|date|year|version|created|updated|author|table|page|unit)s?\b.*",
    re.IGNORECASE,
)
