"""Finds names of several words, in a header whose columns are separated by blanks too."""

from itertools import dropwhile, takewhile

from npp.io.reading.columns import NAMES, is_known, normalise, words

_PHRASES = {name for names in NAMES.values() for name in names}
_UNITS = ("UTC", "GMT", "km", "deg")
# Words that may begin or end a name of two words, and may also be names themselves.
_FIRST_WORDS = ("event", "origin", "num", "nb")
_LAST_WORDS = ("error", "err", "uncertainty", "type", "name")
PROSE = (
    "region",
    "place",
    "location",
    "locality",
    "comment",
    "comments",
    "remark",
    "remarks",
    "yer",
)
_TEXTS = (*PROSE, *NAMES["event_type"], "author", "agency", "source", "status", "quality")


def joined_names(header: list[str], kinds: list[str]) -> list[str]:
    """Join the words that are one name, as `Event ID` and `Depth (km)` are.

    Args:
        kinds: What the cells of the usual row hold. A place name may fill several at its end.
    """
    if len(header) == len(kinds) and kinds[-2:] != ["text", "text"] and "clock" not in kinds:
        return header
    names = header[:1]
    for word in header[1:]:
        if _always_joined(names[-1], word):
            names[-1] += f" {word}"
        else:
            names.append(word)
    # Other pairs are one name only while there are more names than cells, up to the final text.
    n_values = len(list(dropwhile("text".__eq__, reversed(kinds))))
    n_texts = len(list(takewhile(lambda name: normalise(name) in _TEXTS, reversed(names))))
    n_columns, index = n_values + (max(n_texts, 1) if n_values < len(kinds) else 0), 0
    while len(names) > n_columns and index + 1 < min(len(names), len(kinds) + 1):
        first, second = map(normalise, names[index : index + 2])
        if _may_be_joined(first, second, kinds[index : index + 2]):
            names[index : index + 2] = [" ".join(names[index : index + 2])]
        index += 1
    return names


def _always_joined(first: str, second: str) -> bool:
    phrase = "".join(words(first + second))
    in_brackets = second[:1] in ("(", "[") or first.count("(") > first.count(")")
    is_phrase = (
        len(phrase) > 4 and phrase in _PHRASES and not (is_known(first) and is_known(second))
    )
    named_place = normalise(first) in PROSE and second.lower() == "name"
    return in_brackets or second in _UNITS or is_phrase or named_place


def _may_be_joined(first: str, second: str, kinds: list[str]) -> bool:
    if second in NAMES["time"] and first in ("origin", *NAMES["date"]):
        return kinds[0] == "clock" or (kinds[0] == "date" and kinds[1:] != ["clock"])
    if second in _LAST_WORDS and first not in NAMES["scale"]:
        return (kinds[0] == "text") == (second in ("type", "name"))
    return first in _FIRST_WORDS
