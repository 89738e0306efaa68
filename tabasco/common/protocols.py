"""The names of survey protocols, as people spell them in English and in French."""

import re
import unicodedata

_COMPLETE = re.compile(
    r"\b(complete?s?|full|fully|whole|totale?|exhaustive|exhaustif|inventaire|inventory|quantitative|quantitatif"
    r"|depletion|removal|epuisement|de ?lury|multi ?pass|multiple pass|enlevements? successifs?)\b"
)
_PARTIAL = re.compile(r"\b(non|not|semi|partial|partielle|partiel|points?|epa|ambiances?|berges?|bank|indice|index)\b")


def spelling(protocol: str) -> str:
    """The same for names that differ only in case, accents, spaces, hyphens or underscores."""
    letters = (sign for sign in unicodedata.normalize("NFKD", protocol.lower()) if not unicodedata.combining(sign))
    return re.sub(r"[\s_-]+", " ", "".join(letters)).strip()


def is_complete(protocol: str) -> bool:
    """Whether the name says that the whole site was fished."""
    return bool(_COMPLETE.search(spelling(protocol))) and not _PARTIAL.search(spelling(protocol))
