"""What the heading of a column or row says that it holds. These are words in general use, not publishers."""

import re
from collections.abc import Callable

from jaxdfm.data.read._spelling import folded


def words(text: str) -> set[str]:
    """The words of a heading, in lower case."""
    return set(re.findall(r"[^\W\d_]+", text.casefold()))


def _matcher(pattern: str) -> Callable[[str], bool]:
    expression = re.compile(pattern)

    def matches(text: str) -> bool:
        text = re.sub(r"^([A-Z_]+): .*", r"\1", text)  # SDMX writes a label after the code
        return len(text) < 80 and bool(expression.fullmatch(re.sub(r"[\W_]+", " ", folded(text)).strip()))

    return matches


_YEAR = "years?|yr|yyyy|jahr|annee|ano|anno|jaar"
_QUARTER = "quarters?|qtr|quartal|trimestre|kwartaal"
_MONTH = "months?|mm|monat|mois|mes|mese|maand"
_DAY = "days?|dd|tag|jour|dia"
_TIME = (
    "dates?|datum|fecha|time|timestamp|period[eo]?|perioden|zeit|zeitraum|tid|yyyymm|yyyymmdd|yyyyq|t|ym|yq"
)

is_year = _matcher(f"(calendar |fiscal |f)?({_YEAR})")
is_quarter = _matcher(_QUARTER)
is_month = _matcher(_MONTH)
is_day = _matcher(_DAY)
is_time = _matcher(
    "((sas|obs|observation|ref|reference|time|calendar|fiscal|data|trade|cal|[qmy](?=date)) ?)?"
    f"({_TIME}|{_YEAR}|{_QUARTER}|{_MONTH}|{_DAY}|week)"
    "( ?(code|id|label|period|ending|end|time period( or range)?))?"
)
is_name = _matcher("(series |variable |short )?names?|variable|series|security|mnemonic|ticker")
is_yearly_figure = _matcher(f"(.* )?(ann(ual)?|{_YEAR}|total|sum|average|avg|mean|h(alf)? ?[12])( .*)?")
is_duration = _matcher("years|quarters|months|days")
is_counter = _matcher("|unnamed 0|index|obs|observation|no|nr|row|line|rownames|id")
is_identifier = _matcher(
    "(.* )?(id|code|key|identifier)|permno|gvkey|cusip|fips|firm|unit|country|state|series"
)
is_series_code = _matcher("(series |unique )?(id|code|key|identifier)|cdid|mnemonic|ticker|symbol")
is_value = _matcher("(obs |observation |data )?(values?|wert|valeur|valor|valore)( observation value)?")
is_remark = _matcher(
    "(.* )?(flags?|footnotes?|notes?|comments?)( codes?)?|status|"
    "(obs|observation) (status|conf|com|pre break).*"
)
is_scale = _matcher(
    "unit( mult(iplier)?| measure| of measure)?|units|uom|scalar factor|multiplier|scale|power ?code"
)
is_transform = _matcher("transform(ation)?s?( ?codes?)?|t(rans)? ?codes?")
is_summary = _matcher(
    "(grand |sub ?)?(totals?|sum|summe|gesamt|insgesamt|average|avg|mean|median|durchschnitt|moyenne|"
    "min|max|std|count)( .*)?"
)
