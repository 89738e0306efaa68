"""The names of survey protocols, as people spell them in English and in French."""

import re
import unicodedata

_COMPLETE = re.compile(
    r"\b(complete?s?|full|fully|whole|exhaustives?|exhaustifs?|depletions?|removals?|epuisements?|de ?lury"
    r"|enlevements? successifs?"
    r"|(multi|multiple|plusieurs|two|three|four|deux|trois|[2-9]) ?(pass|passes|passages|runs?))\b"
)
_PERHAPS_COMPLETE = re.compile(r"\b(totale?s?|inventaires?|inventory|inventories|quantitatives?|quantitatifs?)\b")
_PARTIAL = re.compile(
    r"\b(non|not|semi|half|part|partly|partial|partially|partielles?|partiels?|points?|ponctuel\w*|epa|ambiances?"
    r"|berges?|banks?|margins?|indices?|index|sondages?|qualitati\w+|timed|spot|traits?|placettes?|sub ?sampl\w+)\b"
)


def spelling(protocol: str) -> str:
    """The same for names that differ only in case, accents, spaces, hyphens or underscores."""
    letters = (sign for sign in unicodedata.normalize("NFKD", protocol.lower()) if not unicodedata.combining(sign))
    return re.sub(r"[\s_-]+", " ", "".join(letters)).strip()


def is_complete(protocol: str) -> bool:
    """Whether the name says that the whole site was fished."""
    return bool(_COMPLETE.search(spelling(protocol))) and not _PARTIAL.search(spelling(protocol))


def may_be_complete(protocol: str) -> bool:
    """The same, but words such as "inventory", which only suggest it, count too."""
    suggests = _PERHAPS_COMPLETE.search(spelling(protocol)) and not _PARTIAL.search(spelling(protocol))
    return bool(suggests) or is_complete(protocol)
