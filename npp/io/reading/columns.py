"""Finds which column holds what, by the names that agencies and people use."""

import difflib
import functools
import re
import unicodedata

from npp.errors import InputError
from npp.io.reading.table import Table

# A name, or a number from 1.
Column = str | int

# Names for each role, best first. They are compared as `normalise` leaves them.
_NAMES = {
    "time": "origintime datetime timestring timestamp time eventtime origindatetime dateandtime "
    "datatime timedate isotime otime ot t hhmmssss hhmmss hhmmssff hhmm hrmn origin epoch unixtime "
    "epochtime tempoorigine fechahora fechayhora datahora dateheure herdzeit zeit uhrzeit heure "
    "hora ora saat oluszamani tijd tid timi czas waktu jam время χρόνοςγένεσης χρόνος "
    "发震时刻 发震时间 时间 地震時間 時間 発生時刻 地震の発生時刻 時刻 발생시각 진원시",
    "date": "date origindate eventdate yyymmdd yyyymmdd yymmdd ddmmyyyy mmddyyyy ddmmyy mmddyy "
    "datum fecha data dato dags tarih olustarihi tgl tanggal дата ημερομηνία "
    "日期 发震日期 地震の発生日 日付 mmdd ddmm monthday",
    "serial_date": "serialdate exceldate datenum mjd jd juliandate",
    "elapsed": "days day elapsed elapsedtime reltime relativetime hours seconds years",
    "decimal_year": "decimalyear decyear decyr yeardecimal yeardec decimaldate decimalyears",
    "year": "year yr yyyy yy yea anno jahr ano annee yıl год έτος 年 mmwryear epiyear isoyear",
    "month": "month mo mon mm mnth mese monat mes mois ay месяц μήνας 月",
    "day": "day da dy dd giorno tag dia jour gün день ημέρα 日",
    "day_of_year": "dayofyear doy jday julianday julday",
    "hour": "hour hr ho hh h hours hrs stunde ora hora heure uur godzina saat час 时 時 시",
    "minute": "minute min mi mn mm minutes mins minuti minuto minuten minutos minuut minuta dakika "
    "мин минута 分 분",
    "second": "second sec se ss s sc seconds secs sekunde secondi secondo segundo seconde "
    "seg segundos sss ssss ssff sek sekunden secondes seconden sekunda saniye detik "
    "сек секунда секунды 秒 초",
    "fraction": "microsecond microseconds usec millisecond milliseconds millisec millis msec msecs "
    "millisekunde millisekunden milisegundos millisecondi nanosecond nanoseconds centisecond "
    "centiseconds csec hundredths fraction fracsec 毫秒 ミリ秒",
    "half_day": "ampm meridiem",
    "zone": "timezone tz utcoffset zeitzone 时区",
    "magnitude": "magnitude mag magnitudes preferredmagnitude prefmag magnitudevalue magvalue "
    "magnitudo magnitud magnitudine magnituda büyüklük stärke магнитуда μέγεθος 震级 震級 規模 "
    "マグニチュード 규모 eqprimary mwdef jmamagnitude mags 震级值 震級值 mag1 "
    "magnitude1 xm m",
    "scale": "mw ml mb ms md mc mj mjma mlv mlh mww mwg me mn mlmean mlmedian momentmagnitude "
    "localmagnitude mtmagnitude extmag durmag durmag1 ampmag ampmag1 codamag",
    "latitude": "latitude lat latitudine latitud latr breite enlem lintang широта γπλάτος πλάτος "
    "breidd latdef 纬度 緯度 위도",
    "longitude": "longitude lon long lng longtitude longitudine longitud lonr länge boylam bujur "
    "lengd londef долгота γμήκος μήκος 经度 經度 経度 경도",
    "depth": "depth dep profondita profundidad profundidade profondeur prof depr tiefe diepte "
    "dypi depdef der jmadepth 震源深度 focaldepth derinlik kedalaman глубина βάθος 深度 深さ 깊이",
    "event_id": "eventid evid eqid publicid id unid idnum cuspid earthquakeid eventcode depremkodu",
    "event_type": "eventtype evtype etype et type tip 地震类型 事件类型",
    "catalog_id": "catalogid",
    "count": "count counts n cases deaths events nevents earthquakes observed number value y",
    "series": "series countryregion country region state city location name variable group "
    "category",
    "phase": "phase",
    "record": "record fault site name",
    "dating": "observedtime observed yearce yearad yearsce yearbp yearsbp agebp calbp year",
    "sigma": "sigma sigma1 1sigma 2sigma sd std stdev standarddeviation",
    "error": "width error uncertainty",
    "week": "week weekofyear weeknumber weeknum weekno wk epiweek mmwrweek isoweek yearweek yrweek "
    "semana semaine woche kw",
    "bin": "bin week yearmonth month quarter step period index",
}


def words(name: str) -> list[str]:
    """Split a name into its words, without case or accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.casefold())


NAMES = {role: ["".join(words(n)) for n in names.split()] for role, names in _NAMES.items()}

_KNOWN = {name for names in NAMES.values() for name in names}
_UNITS = re.compile(
    r"utc|gmt|ut|local|locale|km|m|deg|degrees|grados|grad|n|e|s|ms|sec|seconds|h|hours|minutes|"
    r"in|days|years|км|χμ|[a-z]{1,2}[sde]t|wib"
)
_TIME_PARTS = {
    name for role in ("year", "month", "day", "hour", "minute", "second") for name in NAMES[role]
}
_MAGNITUDE = "|".join(name for name in NAMES["magnitude"] if len(name) > 1)
_QUALIFIED_MAGNITUDE = re.compile(rf"({_MAGNITUDE})?({'|'.join(NAMES['scale'])})({_MAGNITUDE})?")


@functools.lru_cache(4096)
def normalise(name: str) -> str:
    """Strip a name of case, punctuation and unit, so `Depth/Km` and `depth (km)` are `depth`."""
    name = unicodedata.normalize("NFKC", name)
    parts = words(re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", "", name))
    if scale := _QUALIFIED_MAGNITUDE.fullmatch("".join(parts)):
        return "".join(parts) if "".join(parts) in _KNOWN else scale[2]
    if len(parts) == 2 and parts[0] in ("origin", "event", "ot") and parts[1] in _TIME_PARTS:
        return parts[1]
    while len(parts) > 1 and "".join(parts) not in _KNOWN and _UNITS.fullmatch(parts[-1]):
        parts.pop()
    joined = "".join(parts)
    return (
        joined
        if joined in _KNOWN
        else re.sub(r"(utc|gmt|km)$|^(utc|local)|(?<=[^a-z])m$", "", joined)
    )


def is_known(name: str) -> bool:
    return normalise(name) in _KNOWN


def find(table: Table, names: list[str]) -> list[int]:
    """Find the columns with one of these names: UTC first, local last, else in the names' order."""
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


def named(table: Table, name: Column, option: str) -> int:
    """Find the column that the user gave by its name, or by its number from 1."""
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


def named_or_found(table: Table, name: Column | None, option: str, usual: list[str]) -> list[int]:
    return [named(table, name, option)] if name else find(table, usual)


def listing(table: Table) -> str:
    """List the table's columns in a sentence, for an error message."""
    more = ", …" if len(table.names) > 30 else ""
    return f"Its columns are: {', '.join(name[:40] for name in table.names[:30])}{more}."


def missing(table: Table, role: str, option: str) -> InputError:
    """Make the error that says that a column was not found, and which option names it."""
    return InputError(f"{table.name} has no {role} column; name it with {option}. {listing(table)}")
