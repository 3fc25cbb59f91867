"""Which column holds what, going by the names that agencies and people use."""

import difflib
import re
import unicodedata

from npp.data.reading.table import Table
from npp.errors import InputError

# Normalised names for each role, best first.
_NAMES = {
    "time": "origintime datetime timestring timestamp time eventtime origindatetime dateandtime "
    "datatime timedate isotime otime ot t hhmmssss hhmmss hhmmssff origin epoch unixtime epochtime "
    "tempoorigine fechahora zeit uhrzeit heure hora ora saat oluszamani",
    "date": "date origindate eventdate yyymmdd yyyymmdd ddmmyyyy mmddyyyy datum fecha "
    "data tarih olustarihi tgl",
    "elapsed": "days day elapsed elapsedtime reltime relativetime hours seconds years",
    "decimal_year": "decimalyear decyear decyr yeardecimal yeardec decimaldate decimalyears",
    "year": "year yr yyyy yy yea anno jahr ano annee",
    "month": "month mo mon mm mnth mese monat mes mois",
    "day": "day da dy dd giorno tag dia jour",
    "day_of_year": "dayofyear doy jday julianday julday",
    "hour": "hour hr ho hh h hours hrs stunde ora hora heure",
    "minute": "minute min mi mn mm minutes mins minuti minuto",
    "second": "second sec se ss s sc seconds secs sekunde secondi secondo segundo seconde",
    "fraction": "microsecond millisecond msec",
    "magnitude": "magnitude mag magnitudes preferredmagnitude prefmag magnitudevalue magvalue "
    "magnitudo magnitud magnitudine mags xm m",
    "scale": "mw ml mb ms md mc mj mjma mlv mww mwg me mn mlmean mlmedian momentmagnitude "
    "localmagnitude",
    "latitude": "latitude lat latitudine latitud latr",
    "longitude": "longitude lon long lng longtitude longitudine longitud lonr",
    "depth": "depth dep profondita profundidad prof depr",
    "event_id": "eventid evid eqid publicid id unid",
    "event_type": "eventtype evtype etype et type",
    "catalog_id": "catalogid",
    "count": "count counts n cases deaths events nevents earthquakes number value y",
    "series": "series countryregion country region state location name variable group category",
    "phase": "phase",
    "record": "record fault site name",
    "dating": "observedtime observed yearce yearad yearsce yearbp yearsbp agebp calbp year",
    "sigma": "sigma sigma1 1sigma 2sigma sd std stdev standarddeviation",
    "error": "width error uncertainty",
    "bin": "bin week step period index",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}

_KNOWN = {name for names in NAMES.values() for name in names}
_UNITS = r"utc|gmt|ut|local|km|m|deg|degrees|n|e|s|ms|sec|seconds|h|hours|minutes|days|years"
_QUALIFIED_MAGNITUDE = re.compile(rf"(magnitude|mag)?({'|'.join(NAMES['scale'])})(magnitude|mag)?")


def words(name: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.lower())


def normalise(name: str) -> str:
    """A name without case, punctuation or unit: `Depth/Km` and `depth (km)` are `depth`."""
    parts = words(re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", "", name))
    while len(parts) > 1 and "".join(parts) not in _KNOWN and re.fullmatch(_UNITS, parts[-1]):
        parts.pop()
    joined = "".join(parts)
    bare = re.sub(r"(utc|gmt|km)$|^(utc|local)", "", joined)
    scale = _QUALIFIED_MAGNITUDE.fullmatch(joined)
    return joined if joined in _KNOWN else scale[2] if scale else bare


def is_known(name: str) -> bool:
    return normalise(name) in _KNOWN


def find(table: Table, names: list[str]) -> list[int]:
    """The columns with one of these names: UTC first and local last, then in the names' order."""
    normalised = {column: normalise(table.names[column]) for column in table.columns}
    found = [column for column, name in normalised.items() if name in names]
    return sorted(
        found,
        key=lambda c: (
            "utc" not in words(table.names[c]),
            "local" in table.names[c].lower(),
            names.index(normalised[c]),
        ),
    )


def same_name(given: str, actual: str) -> bool:
    return words(given) == words(actual)


def named(table: Table, name: str, option: str) -> int:
    """The column that the user named, or numbered from 1."""
    name = str(name)
    exact = [column for column in table.columns if table.names[column] == name]
    alike = exact or [column for column in table.columns if same_name(name, table.names[column])]
    if alike:
        return alike[0]
    if name.isdigit() and int(name) - 1 in table.columns:
        return int(name) - 1
    close = difflib.get_close_matches(name, table.names, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{option}: {table.name} has no column {name!r}.{hint} {listing(table)}")


def listing(table: Table) -> str:
    more = ", …" if len(table.names) > 30 else ""
    return f"Its columns are: {', '.join(name[:40] for name in table.names[:30])}{more}."


def missing(table: Table, role: str, option: str) -> InputError:
    return InputError(f"{table.name} has no {role} column; name it with {option}. {listing(table)}")
