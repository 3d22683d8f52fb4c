"""The words and units that headers are read by. To teach the readers a word, add it here."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

SPELLINGS = {
    "/": "per pro",
    "mwh": "mwhe mwhr",
    "kwh": "kwhe kwhr",
    "km": "kms kilometre kilometres kilometer kilometers",
    "mi": "mile miles",
    "m": "metre metres meter meters",
    "h": "hour hours hr hrs std stunde stunden",
    "min": "mins minute minutes minuten",
    "s": "sec secs second seconds",
}
_USUAL_SPELLING = {word: usual for usual, others in SPELLINGS.items() for word in others.split()}

KWH_PER_UNIT = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
KM_PER_UNIT = {"km": 1.0, "mi": 1.609344, "m": 1e-3}
_CHARGE_UNITS = {"%": 0.01} | KWH_PER_UNIT
_CONSUMPTION_UNITS = {
    f"{energy}{hundred} {length}": KWH_PER_UNIT[energy] / KM_PER_UNIT[length] / count
    for energy in ("kwh", "wh")
    for hundred, count in ((" 100", 100), ("", 1))
    for length in ("km", "mi")
}
_RANGE_UNITS = {f"{length} kwh": 1 / KM_PER_UNIT[length] for length in ("km", "mi")}
"""A consumption the other way up: the factor is divided by the number."""


@dataclass(frozen=True)
class Role:
    """What a column is for. Its header has one of the `names`, and no word that is not listed."""

    names: str
    others: str = ""
    units: dict[str, float] = field(default_factory=dict)


_FILLERS = "/ the of at in on by for der am value"
_ASIDES = r"\b(in|ex)c(l|luding)? \w+|\bbattery (?=(energy )?(used|usage|consum))"
"""Words that leave a header's meaning as it is, as in "energy incl. heating"."""
_CHARGE = "charge charged soc soe state level energy battery ladestand ladung day shift pm stored"
_TRIP = "trip route tour total net estimate estimated est expected planned actual average avg daily"
ROLES = {
    "vehicle": Role(
        "name vehicle id plate registration reg van bus car truck lorry fahrzeug kennzeichen",
        "number no nr licence license fleet asset unit",
    ),
    "trip_vehicle": Role(
        "vehicle vehicles van bus car truck lorry plate registration reg fahrzeug kennzeichen "
        "wagen véhicule vehicule vehículo vehiculo veicolo voertuig kenteken fahrzeugtyp "
        "ev unit asset fleet assigned allocated driven model type must only",
        "name id number no nr licence license to required requires requested planned booked "
        "fixed allowed zugewiesenes class use",
    ),
    "quantity": Role(
        "quantity qty count number no num units many anzahl stück stückzahl menge quantité nombre "
        "cantidad quantità aantal antal",
        "how vehicle vehicles van vans car cars bus buses truck trucks lorries fahrzeuge fleet",
    ),
    "capacity": Role(
        "capacity cap battery pack akku batterie kapazität akkukapazität batteriekapazität",
        "size usable useable net gross nominal rated total full max maximum energy storage vehicle "
        "installed hv traction ev",
        KWH_PER_UNIT,
    ),
    "initial": Role(
        "initial start starting current now arrival anfang aktuell aktueller",
        f"{_CHARGE} morning midnight",
        _CHARGE_UNITS,
    ),
    "required": Role(
        "required target final needed end desired wanted goal ziel soll",
        f"{_CHARGE} min minimum departure morning midnight next tomorrow",
        _CHARGE_UNITS,
    ),
    "reserve": Role("reserve minimum min floor", f"{_CHARGE} allowed", _CHARGE_UNITS),
    "power": Role(
        "power charger ladeleistung wallbox obc kw",
        "max maximum maximale charge charging rate speed limit onboard board ac",
        {"kw": 1.0, "w": 1e-3},
    ),
    "trip": Role("name trip id route tour round run job fahrt", "number no nr"),
    "energy": Role(
        "energy electricity consumption usage energie verbrauch energiebedarf kwh wh mwh",
        f"{_TRIP} use used consumed drawn traction needed need required demand",
        KWH_PER_UNIT,
    ),
    "distance": Role(
        "distance dist length mileage strecke distanz entfernung km mi",
        f"{_TRIP} driven travelled traveled round gps driving road",
        KM_PER_UNIT,
    ),
    "consumption": Role(
        "consumption verbrauch kwh wh",
        f"{_TRIP} energy use usage rate efficiency specific",
        _CONSUMPTION_UNITS | _RANGE_UNITS,
    ),
    "duration": Role(
        "duration dauer fahrzeit travel driving min h s",
        f"{_TRIP} time length hh mm ss",
        {"min": 60.0, "h": 3600.0, "s": 1.0},
    ),
    "price": Role(
        "price prices preis strompreis marketprice spotprice prix precio prezzo prijs pris hinta "
        "tariff rate lmp lbmp rrp",
        "day ahead spot market wholesale energy electricity power unit import hourly average "
        "settlement point clearing inc incl ex excl",
    ),
    "hour": Role(
        "h he ora hora heure uur period periodo",
        "ending end beginning start starting delivery settlement trading opr day number local utc",
    ),
    "summary": Role(  # The label of a row, not of a column.
        "total totals subtotal subtotals sum summe gesamt gesamtsumme zwischensumme insgesamt "
        "totaal totale overall all alle average averages avg mean median durchschnitt mittelwert "
        "minimum maximum",
        "grand sub fleet depot flotte day daily week weekly month monthly vans vehicles cars buses "
        "trucks lorries fahrzeuge trips routes fahrten price prices capacity energy kwh",
    ),
}

# Cells show whether a column holds times or prices, so one word in its header is enough.
START_WORDS = (
    r"start|starts|starting|\w*starttime|begin|beginning|from|departure|departs?|dep|leaves?|out"
    "|pickup|pick up|von|beginn|abfahrt|début|inicio|fra|från"
)
END_WORDS = (
    r"end|ends|ending|ended|\w*endtime|(interval|hour|period)end(ing)?|he|to|until|stop|finish|arrival|arrives?|arr|returns?|back"
    "|dropoff|drop off|till?|bis|ende|ankunft|rückkehr|fin|fine|eind|einde|slutt?|close"
    "|settlementdate"  # The Australian market's name for an interval's end.
)
END_TITLES = (
    r"(hour|interval|period) end(ing|s)?(?! (on|\w* ?\d))|ends? of (\w+ )?(hour|interval|period)s?"
)
DATE_WORDS = "date|day|datum|weekday|wochentag"
ID_WORDS = "id|ref|reference|code|key"
NOT_DATE_WORDS = f"{ID_WORDS}|shift|night|type|rate|ahead|per|/|km|miles?|[km]wh"
"""With one of these, a header like "day shift" or "km per day" promises no date."""
RECORD_WORDS = "created|creation|entered|updated|modified|exported|printed|erstellt|geändert"
"""Such a date is that of the record, not of what it records."""
WEEKDAYS = "(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|mittwoch"
WEEKDAYS += "|(mon|diens|donners|frei|sams|sonn)tag"
HALT_WORDS = r"stops?|wait|waiting|breaks?|dwell|idle|service|(un)?loading|standzeit|pausen?"
TIME_WORDS = "t|ts|time|timestamp|datetime|date|datum|zeit|day|unix|epoch|utc|hours?|period|column"
ZONE_WORDS = "timezone|time zone|tz"
PRICE_WORDS = r"\w*prices?|\w*preise?|prix|precio|prezzo|prijs|\w*pris|hinta|tariff|rate|cost"
OTHER_PRICE_WORDS = (
    "congestion|loss|losses|fee|surcharge|standing|network|tax|levy|export|feed|imbalance"
    "|gas|co 2|carbon|sell|selling|revenue|error|spread"
)
AMOUNT_WORDS = "volume|demand|load|consumption|usage|[km]wh?"
LIMIT_WORDS = {
    "vehicles": "max|maximum|min|minimum|limit|reserve|buffer|power|kw|charger|available"
    "|availability|until|deadline|ready|due|departure|status|v 2 g|charge|charging|soc|rate"
    r"|lowest|below|floor|wallbox|obc|amps?|plug|\w*limit|mindest\w*|\w*leistung"
    r"|\w*status|service|workshop|maintenance|repair|active|in use|away|absent|verfügbar\w*"
    "|quantity|qty|count|^number$|anzahl|depot|site|location|standort|plugged|connected|priority"
    "|efficiency|loss|losses|consumption|verbrauch|range|reichweite|bidirectional|discharge|soh"
    "|health|trips?|routes?|leaves?|returns?",
    "trips": "vehicles?|van|bus|car|truck|lorry|plate|registration|reg|fahrzeug|ev|unit"
    "|assigned|allocated|requires|priority|must|max|maximum|minimum|limit|reserve"
    "|min (soc|charge|battery)|driven by|fleet|asset|kennzeichen"
    r"|\w*status|cancel\w*|confirmed|bestätigt|optional|mandatory|priorität|quantity|qty|^count$"
    "|anzahl|repeats?|recurring|recurrence|frequency|days|weekdays|earliest|latest|flexible|buffer"
    "|wagen|v[eé]h[ií]cul[eo]|veicolo|voertuig|turnaround|depot|charging|charger|recharge|soc",
    "prices": "max|maximum|limit|kw|capacity|fees?|surcharge|levy|tax|vat|netzentgelte?|export|feed"
    "|sell|selling|blocked|outage|curtail\\w*|allowed|available",
}
"""An ignored column with one of these words gets a warning."""

VEHICLE_WORDS = "vehicle|van|bus|car|truck|lorry|plate|registration|reg|fahrzeug|kennzeichen"
MODEL_WORDS = r"type|model|make|class|category|\w*typ|modell|brand|manufacturer|marke|hersteller"
PLATE_WORDS = r"(number|licen[cs]e)?plate|reg|registration|vin|vrm|\w*kennzeichen|kenteken|targa"
PLATE_WORDS += "|immatriculation|matr[ií]cula"
NOT_VEHICLE_WORDS = (
    f"{DATE_WORDS}|year|expiry|expires|country|colou?r|weight|size|drivers?|fahrer|owner|operator"
    "|customer|contact|depot|site|location|charger|route"
)
"""With one of these, a header like "Driver name" or "Registration date" names something else."""
QUANTITY_HEADERS = (
    "quantity|qty|count|units|how many|anzahl|stück|stückzahl|menge|quantité|nombre|cantidad"
    "|quantità|aantal|antal|(number|no|num) (of|vehicles|vans)"
)
"""A bare "number" is none of them, since it may as well be the vehicle's own."""
ANY_VEHICLE = (
    r"any( \w+)?|all|either|auto|open|free|pool|tb[acd]|unassigned|not assigned|[*?]+"
    "|beliebig|egal|alle|offen|frei"
)

YES = r"yes|y|true|t|1([.,]0+)?|on|ja|j|wahr|oui|vrai|s[iíì]|sim|waar|tak|kyllä"
NO = r"no|n|false|f|0([.,]0+)?|off|nein|falsch|non|faux|nee|nej|nei|não|nie|onwaar|falso|ei"
TICKS, CROSSES = ("✓", "✔", "✅", "☑", "√"), ("✗", "✘", "✖", "❌", "☐")
NOT = "not|no longer|nicht|non|pas|niet|ikke|inte"


@dataclass(frozen=True)
class Status:
    """The words that say whether a row is to be planned. Each field but `out` is a pattern."""

    out: str
    """What a row is called that is left out."""
    off: str
    """Words that rule a row out, in a cell or as a header."""
    needed: str
    """Words that keep a row, and rule it out after "not". They may be a header too."""
    on: str
    """Other words that keep a row."""
    hedges: str
    """Words that leave a cell unclear, as in "repair due"."""
    fillers: str
    """Words that a header may have besides."""

    @property
    def headers(self) -> str:
        """A pattern for the headers under which such a status may stand."""
        return rf"{self.needed}|\w*status|state|statut|état|estado|stato|zustand|condition"


STATUSES = {
    "vehicle_status": Status(
        out="out of service",
        off="out of (service|order|use|action|operation)|oos|off (the )?road|vor(?! ort)|workshop"
        "|maintenance|repairs?|being (repaired|serviced)|servicing|broken|breakdown|defective"
        "|faulty|damaged|^down$|^out$|grounded|unavailable|inactive|inoperable|disabled|offline"
        "|retired|decommissioned|sold|scrapped|withdrawn|ausser (betrieb|dienst)|werkstatt"
        "|wartung|reparatur|defekt|kaputt|inaktiv|stillgelegt|abgemeldet|gesperrt|hors service"
        "|en panne|atelier|indisponible|fuera de servicio|taller|averiado|fuori servizio|guasto"
        "|buiten dienst|defect",
        needed="in service|inservice|in operation|available|availability|active|operational"
        "|operating|enabled|usable|roadworthy|serviceable|on (the )?road|in betrieb"
        "|im (dienst|einsatz)|einsatzbereit|einsatzfähig|betriebsbereit|fahrbereit|verfügbar"
        "|verfügbarkeit|aktiv|en service|disponible|actif|en servicio|activo|in servizio"
        "|disponibile|in dienst|beschikbaar",
        on="ok|okay|ready|good|fine|working|running|in use|idle|parked|charging|charged|spare"
        "|standby|online|bereit|frei",
        hedges="due|back|done|after|next|completed|finished|passed|from|tomorrow|fällig|ab|morgen",
        fillers="vehicle|van|fleet|fahrzeug|is|in|at|under|the|for|use|today|now|current|currently"
        "|service|flag",
    ),
    "trip_status": Status(
        out="cancelled",
        off="cancell?ed|cancel|cancellation|canx|cxl|called off|void|voided|deleted|withdrawn"
        "|dropped|scrapped|postponed|suspended|rejected|declined|no show|inactive|disabled|skip"
        "|skipped|storniert|storno|abgesagt|entfällt|ausgefallen|fällt aus|gestrichen|inaktiv"
        "|annulée?|annulee?|cancelad[oa]|anulad[oa]|annullat[oa]|geannuleerd|vervallen|aflyst"
        "|inställd",
        needed="active|running|runs|operating|operates|going ahead|enabled|included?|aktiv",
        on="ok|okay|confirmed|planned|scheduled|booked|accepted|approved|assigned|dispatched|open"
        "|new|firm|live|on time|done|completed?|finished|bestätigt|geplant|gebucht|offen|erledigt"
        "|confirmée?|prévue?|confirmad[oa]|confermat[oa]|bevestigd|gepland",
        hedges="may|maybe|might|possibly|if|unless|free|fee|partly|evtl|vielleicht",
        fillers="trip|route|tour|job|run|booking|order|fahrt|is|was|today|current|flag",
    ),
}

_JOINED_ZONE = "utc|gmt|ces?t|ees?t|mes?z|bst|a[ecw][sd]t|[ecmp][sdp]t"
_JOINED_TIME = "time|date|stamp|interval|hour|period|start|begin|beginning|end|ending|zeit"

HUNDREDTHS = r"cts?|c[eé]nts?|centimes?|centimos|eurocents?|ceur|eurct|¢|pence|gbx"
HUNDREDTHS += "|penny|pennies|[øöo]re|rp|rappen|snt|gr|groszy|paise"
CURRENCIES = "[€$£]|eur|euros?|usd|dollars?|gbp|pounds?|chf|kr|dkk|nok|sek|pln|czk|huf|ron|aud|cad"
CURRENCIES += "|zł|kč"


def folded(text: str) -> str:
    """Return text in the form in which it is compared, whatever its letter case."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def unjoined(header: str) -> str:
    """Set a time zone apart from the word that it is joined to.

    >>> unjoined("GMTIntervalEnd"), unjoined("datetimeutc"), unjoined("UTCDeparture")
    ('GMT IntervalEnd', 'datetime utc', 'UTC Departure')
    """
    header = re.sub(rf"(?i)(?<![a-z])({_JOINED_ZONE})(?={_JOINED_TIME})", r"\1 ", header)
    header = re.sub(rf"(?i)({_JOINED_TIME})({_JOINED_ZONE})(?![a-z])", r"\1 \2", header)
    capitals = _JOINED_ZONE.upper()
    header = re.sub(rf"(?<![A-Z])({capitals}|Utc|Gmt)(?=[A-Z][a-z])", r"\1 ", header)
    return re.sub(rf"(?<=[a-z])({capitals}|Utc|Gmt)(?![A-Za-z])", r" \1", header)


@lru_cache(1024)
def words(header: str) -> str:
    """Split a header into lower-case words, however they were joined.

    >>> words("initialCharge_kWh"), words("Price (EUR/MWh)")
    ('initial charge kwh', 'price eur / mwh')
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unjoined(header))
    found = " ".join(re.findall(r"[^\W\d_]+|\d+|[/%€$£¢]", folded(spaced)))
    found = re.sub(r"\b(per ?cent(ages?)?|pct|prozent)\b", "%", found)
    return re.sub(r"\b([km]) (wh?)", r"\1\2", found)


def has_word(header: str, pattern: str) -> bool:
    """Tell whether whole words of the header fit the pattern."""
    return bool(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", words(header)))


def unit_in(text: str, role: str) -> str | None:
    """Return the one of the role's units that the text states.

    >>> unit_in("Use (kWh per 100 miles)", "consumption"), unit_in("km/kWh", "consumption")
    ('kwh 100 mi', 'km kwh')
    """
    if role != "consumption" and is_rate(text):
        return None
    parts = " ".join(ROLES[role].units).split()
    unit = " ".join(dict.fromkeys(term for term in _terms(text) if term in parts))
    if unit in _RANGE_UNITS and "/ kwh" not in " ".join(_terms(text)):
        return None  # "Use per km (kWh)" is not km/kWh.
    return unit if unit in ROLES[role].units else None


def is_rate(text: str) -> bool:
    """Tell whether the text has a unit like kWh/km, mi/kWh or EUR/kWh, which no amount has."""
    rates = f"(kwh|wh|km|mi) /? ?(100|km|mi|h)|(km|mi|g|[cp]|{CURRENCIES}|{HUNDREDTHS}) / kwh"
    return has_word(" ".join(_terms(text)), rates) or has_word(text, "per (100 )?(km|mile|kwh)")


def is_unit(text: str) -> bool:
    """Tell whether the text holds nothing besides units."""
    units = rf"[km]?wh|kw|km|mi|min|h|%|/|100|in|utc|[cp]|{CURRENCIES}|{HUNDREDTHS}"
    return all(re.fullmatch(units, term) for term in _terms(text))


def converted(value: float, role: str, unit: str) -> float:
    """Convert a value to kWh, kW, km, kWh per km, seconds, or shares of 1."""
    factor = ROLES[role].units[unit]
    return factor / max(value, 1e-9) if unit in _RANGE_UNITS else factor * value


@lru_cache(1024)
def says(header: str, role: str) -> bool:
    """Tell whether the header names the role, and nothing else.

    >>> [says(header, "energy") for header in ("Energy used", "kWh", "regenerated (kWh)")]
    [True, True, False]
    """
    names, others = ROLES[role].names.split(), ROLES[role].others.split()
    known = {*names, *others, *_FILLERS.split(), *(unit_in(header, role) or "").split()}
    header = re.sub(_ASIDES, " ", words(header))
    # A short number is a time of day or a count, as in "target by 7 am".
    terms = {term for term in _terms(header) if not re.fullmatch(r"\d\d?", term)}
    if role == "price":
        terms = {term for term in terms if not coin_in(term)}
    return terms <= known and not terms.isdisjoint(names)


def coin_in(text: str) -> str:
    """Tell whether the money named is "whole" or "hundredths"; "" if none is named."""
    spelt = " ".join(_terms(text))
    # A lone c or p is money only in the place of a unit: "Zone C ($/MWh)" is in dollars.
    is_letter = has_word(spelt, "[cp] (/ )?[km]wh|([km]wh|prices?) (in )?[cp]$|^[cp]$|in p")
    if is_letter or has_word(spelt, HUNDREDTHS) or re.search(r"GBp|\bc[€$]", text):
        return "hundredths"
    is_code = re.search(r"\b(?!CO2)[A-Z]{3} ?/", text)
    return "whole" if is_code or has_word(spelt, CURRENCIES) else ""


def priced_energy(text: str) -> str | None:
    """Return the energy, "kWh" or "MWh", that the text gives a price for.

    >>> priced_energy("Price per kWh (pence)"), priced_energy("CO2 (g/kWh)")
    ('kWh', None)
    """
    spelt = " ".join(_terms(text))
    energies = {"kWh" if prefix == "k" else "MWh" for prefix in re.findall(r"\b([km])wh\b", spelt)}
    # Any word between the price and its energy may be a coin that we do not know.
    is_bare = re.fullmatch(rf"(.*\b({PRICE_WORDS}) (in )?(/ )?|/ )[km]wh", spelt)
    is_scaled = has_word(spelt, "100+|0 0?1|k [€$£]")
    if len(energies) != 1 or is_scaled or not (coin_in(text) or is_bare):
        return None
    return energies.pop()


def _terms(text: str) -> list[str]:
    return [_USUAL_SPELLING.get(word, word) for word in words(text).split()]
