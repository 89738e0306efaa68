"""The words and numbers of the reports, plots and QGIS projects, in the reader's language.

Results store their warnings as finished English sentences, which gettext could not look up. So a catalogue in
`languages/` holds patterns, and a sentence is matched against those. What matches none stays in English.
"""

import re
import tomllib
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any, NamedTuple

from tabasco.common.errors import InputError

LANGUAGES = ("en", "fr")

_NO_BREAK = "\u00a0"
_NUMBER = r"[-−]?(?:\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?|nan|inf)%?"
_BETWEEN_SENTENCES = re.compile(r"(?<=\.) +")
_LISTS = ("{words}; {words2}", "{words}, {words2}")
_MORE = re.compile(r"(?<= )and [\d,]+ more$")


class _Pattern(NamedTuple):
    english: re.Pattern[str]
    translation: str


def _kind(slot: str) -> str:
    """`n` is a number, `words` is translated in its turn, and `copied` is the user's own text."""
    stem = slot.rstrip("0123456789")
    return stem if stem in ("n", "words") else "copied"


def _patterns(entries: dict[str, str]) -> list[_Pattern]:
    """Lists are taken apart first. Then come the strictest: those that copy nothing, and have most fixed text."""
    ranked = []
    for english, translation in entries.items():
        parts = [(fixed, slot) for fixed, slot, _, _ in Formatter().parse(english)]
        kinds = {_kind(slot) for _, slot in parts if slot}
        expression = ""
        for fixed, slot in parts:
            expression += re.escape(fixed)
            if slot:
                expression += f"(?P<{slot}>{_NUMBER if _kind(slot) == 'n' else '.+?'})"
        if kinds:
            rank = (english not in _LISTS, "copied" in kinds, -sum(len(fixed) for fixed, _ in parts))
            ranked.append((rank, _Pattern(re.compile(expression, re.DOTALL), translation)))
    return [pattern for _, pattern in sorted(ranked, key=lambda pair: pair[0])]


def _typeset(text: str) -> str:
    """Curls the apostrophes, and keeps a sign on the line of the word that it belongs to."""
    return re.sub(r" (?=[:;?%»])|(?<=«) ", _NO_BREAK, text.replace("'", "’"))


class Language:
    """Get one from `language_named`. Calling it translates a fixed text, and fills its slots."""

    def __init__(self, code: str) -> None:
        self.code = code
        self.entries: dict[str, str] = {}
        self._signs: dict[int, str] = {}
        if code != "en":
            path = Path(__file__).with_name("languages") / f"{code}.toml"
            sections = tomllib.loads(path.read_text(encoding="utf-8"))
            self._signs = str.maketrans(sections.pop("numbers"))
            self.entries = {key: _typeset(text) for section in sections.values() for key, text in section.items()}
        self._patterns = _patterns(self.entries)

    def __call__(self, english: str, **slots: Any) -> str:
        text = self.entries.get(english, english)
        return text.format(**slots) if slots else text

    def number(self, english: str) -> str:
        """From one that is written as 1,234.5 or 40%."""
        return english.translate(self._signs)

    def message(self, english: str) -> str:
        """Translate a finished text, such as a warning, a sentence at a time."""
        if not self.entries:
            return english
        return " ".join(self._translated(each) or each for each in self._sentences(english))

    def untranslated(self, english: str) -> list[str]:
        """The sentences that `message` leaves in English."""
        return [each for each in self._sentences(english) if each and self.entries and not self._translated(each)]

    def _sentences(self, english: str) -> list[str]:
        return [english] if english in self.entries else _BETWEEN_SENTENCES.split(english)

    def _translated(self, english: str) -> str | None:
        if english in self.entries:
            return self.entries[english]
        for pattern in self._patterns:
            if (found := pattern.english.fullmatch(english)) and (slots := self._filled(found.groupdict())):
                return pattern.translation.format(**slots)
        return None

    def _filled(self, slots: dict[str, str]) -> dict[str, str] | None:
        """None if some words have no translation, which shows that this is not the sentence's pattern."""
        filled = {}
        for slot, english in slots.items():
            if _kind(slot) == "n":
                filled[slot] = self.number(english)
            elif _kind(slot) == "copied":
                filled[slot] = _MORE.sub(lambda more: self.message(more[0]), english)
            elif translation := self._translated(english):
                filled[slot] = translation
            else:
                return None
        return filled


def language_named(code: Any) -> Language:
    if not isinstance(code, str) or code.lower() not in LANGUAGES:
        raise InputError(f"The language {code!r} is not known. Give {' or '.join(LANGUAGES)}.")
    return _loaded(code.lower())


_loaded = cache(Language)
