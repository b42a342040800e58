"""How one date is written. What takes a whole column to decide is left to `_dates`."""

import re
import unicodedata
from datetime import datetime, timedelta
from typing import NamedTuple

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_UNITS = {"m": "month", "q": "quarter", "t": "third", "k": "quarter", "s": "half", "h": "half", "w": "week"}

_YEAR = r"(?P<year>[12]\d{3})"
_ANY_YEAR = r"'?(?P<year>[12]\d{3}|\d\d)"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_GAP = r"[-/:._, ]{0,2}"
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|([+-]\d\d):?(\d\d)?)?$"
)
# Marks of provisional figures and footnotes, and the code that some publishers repeat in brackets.
_REMARK = re.compile(r" ?(\[[^\]]*\]|\(\w{1,4}\)|\*+)$|(?<=\d) ?[pre]$")
_QUARTER_WORD = r"(?:st|nd|rd|th|\.|er|e)? ?(?:quarter|qtr|quartal|trimestre)"
_FORMS = [
    (form, re.compile(pattern))
    for form, pattern in (
        ("day", rf"{_YEAR}([-/._ ])(?P<part>\d\d?)\2(?P<day>\d\d?)"),
        ("day", rf"{_YEAR}[m年](?P<part>\d\d?)[d月](?P<day>\d\d?)日?"),
        ("ordinal", rf"{_YEAR}-?d(?P<part>\d{{3}})"),
        ("dotted", r"(?P<part>\d\d?)\. ?(?P<day>\d\d?)\. ?(?P<year>[12]\d{3}|\d\d)"),
        ("either", r"(?P<part>\d\d?)([-/_ ])(?P<day>\d\d?)\2(?P<year>[12]\d{3}|\d\d)"),
        ("unit", rf"{_YEAR}{_GAP}(?P<unit>[mqtkshw]) ?(?P<part>\d\d?)"),
        ("unit", rf"(?P<unit>[mqtsh])(?P<part>\d\d?){_GAP}{_YEAR}"),
        ("quarter", rf"(?:q(?P<part>[1-4])[-/ ]){_ANY_YEAR}"),
        ("quarter", rf"(?P<part>[1-4])(?:q|{_QUARTER_WORD}){_GAP}{_ANY_YEAR}"),
        ("quarter", rf"{_YEAR}[-/: ]{{1,2}}(?P<part>[1-4])(?:q|{_QUARTER_WORD})"),
        ("quarter", rf"{_YEAR}{_GAP}(?P<roman>i{{1,3}}|iv)"),
        ("month", rf"{_YEAR}年(?P<part>\d\d?)月"),
        ("part", rf"{_YEAR}[-/:_ ](?P<part>\d\d?)"),
        ("part", rf"(?P<part>\d\d?)[-/]{_YEAR}"),
        ("year", rf"(?:yr|fy|y|x)? ?{_YEAR}(?:-?a1?|年)?"),
        ("span", rf"{_YEAR}[-/](?P<part>[12]\d{{3}})"),
        ("month", rf"{_NAME}{_GAP}{_ANY_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}"),
        ("day", rf"(?P<day>\d\d?)(?:st|nd|rd|th)?{_GAP}{_NAME}{_GAP}{_ANY_YEAR}"),
        ("day", rf"{_NAME}{_GAP}(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]{{1,2}}{_ANY_YEAR}"),
        ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}(?P<day>\d\d?)"),
    )
]
# Most texts are no dates, and one pattern turns them away faster than twenty.
_ANY_FORM = re.compile(
    "|".join(re.sub(r"\?P<\w+>", "?:", form.pattern).replace(r"\2", ".") for _, form in _FORMS)
)
_TWO_DIGITS = re.compile(r"\d\d")
_LABELLED = re.compile(r"([12]\d(\d\d)\S*): .*\2.*")  # SDMX: the code of a period, and then its label
COUNTED = re.compile(r"(second|day|week|month|quarter)s-since-(\d{4})(-\d\d-\d\d)?")


class Spelling(NamedTuple):
    """The fields of a date, not yet checked against the calendar.

    ``form`` is "year", "half", "quarter", "month", "week" or "day", with ``part`` counting within the year;
    "either" or "dotted", where ``part`` and ``day`` may have to change places; "part", as in 2001:1; or
    "third", as in 2001-T1, which may be a quarter.
    """

    form: str
    year: int  # below 100 if written with two digits
    part: int = 1
    day: int = 1
    seconds: int = 0
    offset: int = 0  # seconds ahead of UTC


def spelled(text: str, pattern: str | None = None) -> Spelling | None:
    """The fields of a date in any known spelling, or in that of a ``strptime`` pattern."""
    if pattern is not None:
        return _by_pattern(text, pattern)
    text = labelled[1] if (labelled := _LABELLED.fullmatch(text)) else text.replace("\\", "/")
    if len(text) > 40 or not _TWO_DIGITS.search(text):
        return None
    text = _REMARK.sub("", folded(text))
    seconds = offset = 0
    if clock := _CLOCK.search(text):
        text, (hour, minute, second, half, zone, zone_minutes) = text[: clock.start()], clock.groups("")
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + int(second or 0)
        offset = 3600 * int(zone or 0) + 60 * int(zone[:1] + (zone_minutes or "0"))
    for form, expression in _FORMS if _ANY_FORM.fullmatch(text) else ():
        if (match := expression.fullmatch(text)) and (found := _from_fields(form, match.groupdict())):
            return found._replace(seconds=seconds, offset=offset) if clock else found
    return None


def spelled_or_digits(text: str, pattern: str | None = None) -> Spelling | None:
    """The same where a date is expected, so that 2001, 200101 and 20010131 count too."""
    if digits := re.fullmatch(r"([12]\d{3})(\d\d)?(\d\d)?", text) if not pattern else None:
        parts = [int(part) for part in digits.groups() if part]
        return Spelling(("year", "part", "day")[len(parts) - 1], *parts)
    return spelled(text, pattern)


def part_of_year(text: str) -> str | None:
    """``Q1`` or ``M3`` for a quarter or month that stands without its year, and "" for the whole year."""
    text = re.sub(r"^(quarter|qtr\.?)", "q", _REMARK.sub("", folded(text)).rstrip("."))
    if text in ("m13", "q05", "annual", "year"):
        return ""
    if text in _MONTHS or text in _ROMAN:
        return f"M{_MONTHS[text]}" if text in _MONTHS else f"Q{_ROMAN[text]}"
    if match := re.fullmatch(rf"([mqhs]) ?(\d\d?)|([1-4])(?:q|{_QUARTER_WORD})", text):
        return f"Q{match[3]}" if match[3] else f"{match[1].upper()}{int(match[2])}"
    return None


def folded(text: str) -> str:
    """Lower case, without accents and with plain digits."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.casefold()


def _from_fields(form: str, fields: dict[str, str]) -> Spelling | None:
    year = int(fields["year"])
    if "name" in fields:
        if fields["name"] not in _MONTHS:
            return None
        part = _MONTHS[fields["name"]]
    else:
        part = _ROMAN[fields["roman"]] if "roman" in fields else int(fields.get("part", 1))
    if form == "span":
        return Spelling("year", year) if part == year + 1 else None
    if form == "unit":
        form = _UNITS[fields["unit"]]
    if form == "ordinal":
        day = datetime(year, 1, 1) + timedelta(part - 1)
        return Spelling("day", year, day.month, day.day) if day.year == year else None
    return Spelling(form, year, part, int(fields.get("day", 1)))


def _by_pattern(text: str, pattern: str) -> Spelling | None:
    try:
        if not (count := COUNTED.fullmatch(pattern)):
            moment = datetime.strptime(text, pattern)
        elif count[1] in ("day", "second"):
            origin = datetime.fromisoformat(count[2] + (count[3] or "-01-01"))
            moment = origin + timedelta(**{f"{count[1]}s": float(text)})
        else:
            years, part = divmod(int(text), {"week": 52, "month": 12, "quarter": 4}[count[1]])
            return Spelling(count[1], int(count[2]) + years, part + 1)
    except (ValueError, OverflowError, re.error):
        return None
    year = moment.year % 100 if "%y" in pattern else moment.year
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return Spelling("day", year, moment.month, moment.day, seconds)
