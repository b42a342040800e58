"""Choosing series by their descriptions, and naming them with as few descriptions as tell them apart."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import option, quoted
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._options import Options, pick
from jaxdfm.data.read._table import Table

CODE = re.compile(r"[A-Z_][A-Z0-9_.\-]*(:.*)?")
_RAISED = str.maketrans({raised: f"({digit})" for digit, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")})
_FOOTNOTE = re.compile(r"[(\[]?(\d\d?|[a-z](?=[)\]/])|[*†‡]+)[)\]/.:, ]*[^\W\d_]+\W+\w")
_DIGITS = re.compile(r"[\d.,\- ]*")


class Description(NamedTuple):
    """A column or row that says something about each entry, as a number into its ``labels``, in order."""

    title: str
    which: np.ndarray
    labels: list[str]

    @property
    def is_merged(self) -> bool:
        """Whether it is mostly blank because each label stands for the entries after it."""
        return "" in self.labels[1:] and bool((self.which == self.labels.index("")).mean() >= 0.5)

    def of(self, entries: np.ndarray) -> "Description":
        """The description of some entries only."""
        which, used = pd.factorize(self.which[entries])
        return Description(self.title, which, [self.labels[place] for place in used])

    def without_labels(self) -> "Description":
        """The description with ``DE`` for each ``DE: Germany``."""
        codes = described(self.title.partition(": ")[0], [text.partition(": ")[0] for text in self.labels])
        return codes._replace(which=codes.which[self.which])

    def carried_on(self) -> "Description":
        """The description with each blank taking the label before it, as under a merged cell."""
        filled = np.array([bool(text) for text in self.labels])[self.which]
        return self.of(np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0)))


def described(title: str, texts: list[str] | np.ndarray) -> Description:
    """The description whose entries are ``texts``."""
    which, labels = pd.factorize(np.array(texts, object))
    return Description(title, which, list(labels))


def column_description(grid: Grid, title: str, rows: np.ndarray, column: int) -> Description:
    """The description that a column gives of some rows."""
    which, first = grid.distinct(rows, column)
    labels = grid.labels.get(column, {})
    texts = [labels.get(grid.numbers[row, column]) or grid.texts(row, [column])[0] for row in first]
    return Description(title or f"column {column + 1}", which, texts)


def groups(descriptions: list[Description], count: int) -> np.ndarray:
    """A number for each of ``count`` entries that is equal where all descriptions are, from 0 up."""
    varying = [each for each in descriptions if len(each.labels) > 1]
    group = varying[0].which if varying else np.zeros(count, np.int64)
    for each in varying[1:]:
        group = pd.factorize(group * len(each.labels) + each.which)[0]
    return group


def matching(descriptions: list[Description], count: int, options: Options, grid: Grid) -> np.ndarray:
    """The entries that ``where`` keeps."""
    kept = np.ones(count, bool)
    for title, wanted in options.where.items():
        each = descriptions[pick(title, [each.title for each in descriptions], "where", "description")]
        present = each.of(np.flatnonzero(kept)).labels
        if unknown := [value for value in wanted if value not in present]:
            raise InputError(
                f"{option('where')} asks for {quoted(unknown[0])}, but {quoted(each.title)} has only "
                f"{listed(map(quoted, present), 20)}."
            )
        kept &= np.isin(each.labels, wanted)[each.which]
        grid.record.add("selected", f"Kept the series whose {each.title} is {' or '.join(wanted)}, as asked.")
    if not kept.any():
        raise InputError(f"{option('where')} gives no value to keep.")
    return np.flatnonzero(kept)


def asked_for(descriptions: list[Description], options: Options) -> list[Description]:
    """The descriptions that ``names`` gives."""
    titles = [each.title for each in descriptions]
    return [descriptions[pick(name, titles, "names", "description")] for name in options.names]


def fewest(descriptions: list[Description], count: int) -> list[Description]:
    """Descriptions that tell as many entries apart as all do. Codes go before prose, and numbers last."""

    def variety(some: list[Description]) -> int:
        return int(groups(some, count).max()) + 1

    def preference(each: Description) -> tuple[bool, bool, float]:
        is_code = np.mean([bool(CODE.fullmatch(text)) for text in each.labels]) > 0.8
        return "" in each.labels, not is_code, float(np.mean([*map(len, each.labels)])) if is_code else 0

    numeric = [all(map(_DIGITS.fullmatch, each.labels)) for each in descriptions]
    worded = [each for each, flag in zip(descriptions, numeric, strict=True) if not flag]
    chosen: list[Description] = []
    for each in worded + [each for each, flag in zip(descriptions, numeric, strict=True) if flag]:
        if variety([*chosen, each]) > variety(chosen):
            chosen.append(each)
    for each in chosen[:]:
        if variety(rest := [other for other in chosen if other is not each]) == variety(chosen):
            chosen = rest
    if not chosen:  # a single series: its first code, or else its first label
        worded = [each for each in worded if len(each.labels[0]) > 1]
        return sorted(worded, key=lambda each: preference(each)[1])[:1]
    return [
        min([other for other in worded if np.array_equal(other.which, each.which)] or [each], key=preference)
        for each in chosen
    ]


def joined(descriptions: list[Description], count: int) -> list[str]:
    """Each entry's labels, joined by spaces."""
    return [" ".join(filter(None, (one.labels[one.which[i]] for one in descriptions))) for i in range(count)]


def note_measures(chosen: list[Description], others: list[Description], options: Options, grid: Grid) -> None:
    """Record what names the series and what they share, and warn if a table holds several measures."""
    if chosen:
        grid.facts["names"] = ", ".join(each.title for each in chosen)
    constant = [each for each in others if len(each.labels) == 1 and each.labels[0]]
    if shared := [f"{each.title} {quoted(each.labels[0])}" for each in constant]:
        grid.record.add("descriptions", f"All series have {listed(shared)}.")
    if len(chosen) > 1 and not options.names:
        measure = min(reversed(chosen), key=lambda each: len(each.labels))
        text = (
            f"The table has several measures for each unit: {measure.title} is "
            f"{listed(map(quoted, measure.labels), 4)}. Each is a series of its own, named by "
            f"{' and '.join(each.title for each in chosen)}. To keep one, give "
            f"{option('where', {measure.title: measure.labels[0]})}."
        )
        grid.record.add("measures", text, warning=True)


def finished(labels: list[str], places: list[str], table: Table, remedy: str = "") -> list[str]:
    """Names for the series: their labels, or else their places. Series that share a name are refused."""
    names = [text or place for text, place in zip(labels, places, strict=True)]
    if unnamed := [name for name, text in zip(names, labels, strict=True) if not text]:
        text = f"Some series have values but no name. They are called {listed(unnamed)}."
        table.grid.record.add("names", text, unnamed, warning=True)
    if repeated := [quoted(name) for name, times in Counter(names).items() if times > 1]:
        remedy = remedy or f"choose the columns that name them with {option('names')}"
        raise InputError(f"Duplicate series names: {listed(repeated)}. Rename them in the file, or {remedy}.")
    return _without_footnotes(names, table)


def _without_footnotes(names: list[str], table: Table) -> list[str]:
    notes = (table.grid.sentence(row).translate(_RAISED) for row in table.others[-200:].tolist())
    if not (marks := "|".join(re.escape(found[1]) for found in map(_FOOTNOTE.match, notes) if found)):
        return names
    bare = rf"(?:[ ,]+|(?<=[a-z]{{3}})(?![a-z])|(?=[*†‡]))(?:{marks})[)/]?"
    tail = re.compile(rf"(?<=.)(?:[ ,]*[(\[](?:{marks})[)\]]|{bare})+$")
    # In "Sector 1" beside "Sector 2", the number is part of the name.
    stems = Counter(re.sub(r"[\W\d]+$", "", tail.sub("", name)) for name in names)
    marked: dict[str, str] = {}
    for name in names:
        text, found = tail.subn("", name.translate(_RAISED))
        if found and stems[re.sub(r"[\W\d]+$", "", text)] <= 1 and text not in marked.values():
            marked[name] = text
    if marked:
        table.grid.record.add("names", f"Took the marks of footnotes off {listed(map(quoted, marked))}.")
    return [marked.get(name, name) for name in names]
