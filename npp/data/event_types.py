"""Interprets the agencies' words for event types. An unknown word counts as an earthquake."""

import re

# With the codes of the SCEDC, the NCEDC, the ISC, the EMSC, KOERI and GII.
_EARTHQUAKE = re.compile(
    r"eq?|le|re|ts|[ksfd]e|f|felt|local|regional|tele\w*|tectonic.*|not reported|uk|"
    r".*(earthquake|(?<!ice )(?<!ice)quake|beben|s[ií]smo|s[eé]isme|terremoto|deprem|地震).*"
)
_INDUCED = re.compile(r"[ks][ir]|.*(induced|triggered|rock ?burst|reservoir|fluid).*")
_DELETED = re.compile(r"not ?existing|deleted|duplicate|fake|false|rejected")
_OTHER = re.compile(
    r"qb|ex|nt|sn|sh|th|ls|rs|bc|mi|[ks][hmnx]|other event|road cut|"
    r".*(blast|explos|quarry|slide|boom|collapse|crash|avalanche|thunder|meteor|eruption|"
    r"ice ?quake|acoustic|atmospheric|noise|nuclear|sprengung|carri[eè]re|patlat|爆|非天然|塌陷).*"
)


def meaning_of(word: str) -> str:
    """Classify a word as `earthquake`, `induced`, `deleted`, `other` or `unknown`."""
    kinds = {"deleted": _DELETED, "induced": _INDUCED, "other": _OTHER, "earthquake": _EARTHQUAKE}
    plain = word.lower().replace("_", " ")
    return next((kind for kind, pattern in kinds.items() if pattern.fullmatch(plain)), "unknown")


def is_of_type(word: str, wanted: str) -> bool:
    """Tell whether an agency's word matches the wanted type.

    `earthquake` matches every event that is not known to be something else.
    """
    return word == wanted or (wanted == "earthquake" and meaning_of(word) != "other")
