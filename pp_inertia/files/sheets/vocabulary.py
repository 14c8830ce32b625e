"""The words and units that sheets use. Patterns are matched against text as `squash` leaves it."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from pp_inertia.adapter.units.data import CONTROL_COLUMNS, DYNAMIC_COLUMNS, LOAD_DAMPING

CURRENCIES = {"€": "EUR", "euro": "EUR", "$": "USD", "£": "GBP"} | {
    code.lower(): code for code in ("EUR", "USD", "GBP", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "AUD", "CAD", "NZD")
}
CURRENCY = re.compile(rf"[€$£]|(?<![a-z])(?:{'|'.join(filter(str.isalpha, CURRENCIES))})(?![a-z])")
_SPELT = {"/": " per ", "%": " percent ", "#": " no ", "′": "p", "ä": "ae", "ö": "oe", "ü": "ue"}


@lru_cache(maxsize=4096, typed=True)  # True equals 1.0, but is spelt otherwise
def squash(header: object) -> str:
    """'Price (€/MW·s)', 'Price in EUR pro MWs' and 'price_per_mws' all become 'pricepermws'."""
    text = unicodedata.normalize("NFKC", "" if header is None else str(header)).casefold()
    text = re.sub(r"\b([kt])(?=eur\b)", "k ", text)
    text = CURRENCY.sub(" ", text).translate(str.maketrans(_SPELT))
    words = [word for word in re.split(r"[\W_]+", text) if word]
    words[1:] = [word for word in words[1:] if word != "in"]
    return "".join("per" if word in ("pro", "je") else word for word in words)


def currencies(text: object) -> set[str]:
    return {CURRENCIES[sign] for sign in CURRENCY.findall(str(text).casefold())}


def _scaled(*units: str) -> dict[str, float]:
    return {prefix + unit: factor for unit in units for prefix, factor in (("m", 1.0), ("g", 1e3), ("k", 1e-3))}


MWS = _scaled("ws", "vas", "wsec", "vasec", "wseconds", "j")
MW = _scaled("w")
MVA = _scaled("va")
MWH = _scaled("wh")
MEAN_MW = _scaled("w", "whperh")
"""The units of a period's mean power."""
OTHER_TIMES = r"(per(year|yr|a|annum|jahr|month|monat|week|day|d|tag|sp|settlementperiod|halfhour)|pa)"


def _per(units: Mapping[str, float]) -> dict[str, float]:
    return {
        f"{money}per{unit}{time}": scale / factor
        for money, scale in (("", 1.0), ("k", 1e3), ("ct", 0.01), ("cent", 0.01), ("p", 0.01))
        for unit, factor in units.items()
        for time in ("", "perh", "perhr", "perhour", "perstunde", "h")
    }


PER_MWS = _per(MWS)
ANY_UNIT = re.compile(
    r"(in)?((k|m|ct|cent|p)?per)?([kmg](w|va)(s|sec|seconds|h|r)?|[kmg]j|kv|hz|s|sec|pu|percent)(per\w+|2|h)?"
)
"""Also those that no column takes."""


@dataclass(frozen=True)
class Column:
    """A header is the column's name, or one of `words` followed by one of `units`, which maps to its factor."""

    name: str
    kind: Literal["number", "money", "percent", "text", "flag", "ignored"]
    words: str = ""
    units: Mapping[str, float] = field(default_factory=dict)
    unit: str = ""
    """Ours, as people write it."""
    bare: str | None = None
    """The words that count without a unit, if not all do."""
    weak: str = ""
    """Words that count only if no other header means this column."""
    additive: bool = False
    """Whether a cell that is merged over several rows could be their sum."""

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "money", "percent")


_ID = "(no|nr|number|nummer|id|ref|reference|code)"
_BID = "(offer|bid|tender|gebots?|angebots?)"
_BUS = (
    "(bus|busbar|node|(grid)?connectionpoint|pointofconnection|connectionbus|poc|(netz)?knoten|sammelschienen?|"
    "(netz)?(anschluss|verknuepfungs)punkt)"
)
_UNIT = "(unit|gen|generator|machine|generationunit|generatingunit|plant|einheit|block|maschine|anlage|kraftwerk)"
_OWNER = (
    "(owner|bidder|tenderer|company|(service)?provider|(market)?participant|supplier|vendor|seller|counterparty|"
    "applicant|offeror|firm|organi[sz]ation|an?bieter|bieter|eigentuemer|unternehmen|firma|betreiber|lieferant)"
)
_INERTIA = "(inertia|(kinetic|stored)energy|traegheit|momentanreserve|schwungmasse)"
_AMOUNT = "(capacity|capability|quantity|qty|volume|amount|menge|kapazitaet|volumen)"
_PRICE = "(price|fee|preis|entgelt|verguetung)"

BUSES = (
    Column("bus", "text", f"{_BUS}{_ID}?", weak="substation|site|location|umspannwerk|standort"),
    Column("bus_index", "text", f"{_BUS}(idx|index)"),
    Column("bus_name", "text", f"{_BUS}name"),
)
_STATUS = (
    Column("in_service", "flag", "active|valid|included?|enabled|available|(bid|offer)?status|aktiv|gueltig|inbetrieb"),
    Column("withdrawn", "flag", "cancell?ed|inactive|excluded?|rejected|outofservice|zurueckgezogen|storniert|inaktiv"),
)
_ELEMENT = (Column("et", "text", "table|elementtype"), Column("element", "number", "index|elementindex"))
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_PER_UNIT = {"pu": 1.0, "percent": 0.01}
_HERTZ = {"hz": 1.0}
_FREQUENCY = "(frequency|level|threshold|point|frequenz|schwelle)"
FULL_ACTIVATION = (
    "(max(imum)?)?(full(activation|response|delivery)time(fat)?|fat|"
    "timetofull(activation|response|delivery|output|power)|vollaktivierungszeit)"
)
_CONVERTER = (
    Column("converter", "text"),
    Column("headroom_mw", "number", "(converter|shared)?headroom", MW, "MW", bare=""),
)

_BID_IDENTITY = (
    Column("name", "text", f"{_BID}name", weak=f"{_BID}{_ID}?(?<!bid)(?<!gebot)|{_ID}|bezeichnung|project|projekt"),
    Column("owner", "text", f"{_OWNER}(name)?|nameof(the)?{_OWNER}", weak=f"{_OWNER}{_ID}"),
    *BUSES,
)

OFFERS = (
    *_BID_IDENTITY,
    Column(
        "capacity_mws",
        "number",
        f"({_BID}|offered|available|max|maximum|angebotene)?({_INERTIA}{_AMOUNT}?|{_AMOUNT})(offered)?",
        MWS,
        "MW·s",
        additive=True,
    ),
    Column(
        "price_per_mws",
        "money",
        f"({_BID}|offered|unit|availability|leistungs|einheits)?({_PRICE}|rate|cost)|bid|gebot",
        PER_MWS,
        "per MW·s",
        bare=f"({_BID}|offered|unit|availability|leistungs|einheits)?{_PRICE}|bid|gebot",
    ),
    Column(
        "price_slope_per_mws2", "money", "(price)?slope", {f"per{u}2": f**-2 for u, f in MWS.items()}, "per (MW·s)²"
    ),
    Column("true_price_per_mws", "money", "trueprice", PER_MWS, "per MW·s"),
    Column(
        "min_mws",
        "number",
        f"(min|minimum|mindest)({_BID}|accepted)?({_INERTIA}|{_AMOUNT}|award|size)?",
        MWS,
        "MW·s",
        bare="",
    ),
    Column("fixed_price", "money", f"(fixed|fix|fest)({_PRICE}|cost|kosten)|lumpsum", {"k": 1e3}),
    Column("exclusive_group", "text", "(mutually)?exclusive(group|set)|exclusiongroup|exklusivgruppe"),
    Column("parent", "text", f"parent({_BID})?({_ID}|name)?"),
    Column("technology", "text", "(plant|asset)?technolog(y|ie)(type)?"),
    Column("x_pu", "number", "x|xds|xdp|(transient|coupling)?reactance|reaktanz", _PER_UNIT, "pu", bare="reactance"),
    Column(
        "sn_mva", "number", "s[nr]?|(mva)?rating|rated((apparent)?power)?|(nenn)?scheinleistung", MVA, "MVA", bare=""
    ),
    *_CONVERTER,
    *_STATUS,
    Column("bus_key", "ignored"),
)
RESPONSE = (
    *_BID_IDENTITY,
    Column(
        "capacity_mw",
        "number",
        f"({_BID}|offered|available|max)?((fast)?response{_AMOUNT}?|ffr|power|leistung|{_AMOUNT})",
        MW,
        "MW",
        additive=True,
    ),
    Column(
        "price_per_mw", "money", f"({_BID}|offered|unit|availability|leistungs)?{_PRICE}|bid|gebot", _per(MW), "per MW"
    ),
    Column("delay_s", "number", "(activation|response)?delay|deadtime|verzoegerung|totzeit", _SECONDS, "s", bare=""),
    Column(
        "ramp_s",
        "number",
        f"ramp(up)?(time|duration)?|risetime|anstiegszeit|rampe|{FULL_ACTIVATION}",
        _SECONDS,
        "s",
        bare="",
    ),
    Column(
        "trigger_hz",
        "number",
        f"(frequency)?trigger{_FREQUENCY}?|(activation|start|ausloese|aktivierungs){_FREQUENCY}|(frequency)?threshold",
        _HERTZ,
        "Hz",
    ),
    Column(
        "full_hz",
        "number",
        f"(frequency(of|at|for))?full(output|response|activation|delivery|power)?(at|{_FREQUENCY})?|"
        f"vollaktivierungs?{_FREQUENCY}?",
        _HERTZ,
        "Hz",
        bare="full(output|response|activation|delivery|power)?frequency",
    ),
    Column(
        "duration_s",
        "number",
        "(support|response|delivery)?duration|(hold|sustain|support|delivery)(ing)?(time|duration)|"
        "(halte|erbringungs)?dauer|haltezeit",
        _SECONDS | {"min": 60.0, "minutes": 60.0},
        "s",
        bare="",
    ),
    *_CONVERTER,
    *_STATUS,
    Column("bus_key", "ignored"),
)
_MEASURE = (
    *_BID_IDENTITY,
    *_ELEMENT,
    Column("unit", "text", f"({_UNIT}|infeed|link|asset)n?(name|{_ID})?"),
    *_STATUS,
    Column("bus_key", "ignored"),
    Column("unit_key", "ignored"),
)
_HOURS = ("perh", "perhr", "perhour", "perstunde")
CURTAILMENT = (
    *_MEASURE,
    Column(
        "capacity_mw",
        "number",
        f"({_BID}|offered|available|max|maximum)?((curtailment|reduction){_AMOUNT}?|abregelung|{_AMOUNT})",
        MW,
        "MW",
        additive=True,
    ),
    Column(
        "price_per_mwh",
        "money",
        f"({_BID}|offered|curtailment|energy|arbeits)?({_PRICE}|cost)|bid|gebot",
        {unit: factor for unit, factor in _per(MW).items() if unit.endswith(("h", *_HOURS))},
        "per MWh",
    ),
)
COMMITMENT = (
    *_MEASURE,
    Column(
        "price_per_h",
        "money",
        f"({_BID}|offered|hourly|running|commitment)?({_PRICE}|cost)|bid|gebot",
        {f"{money}{hour}": scale for money, scale in (("", 1.0), ("k", 1e3)) for hour in _HOURS},
        "per hour",
    ),
    Column("p_mw", "number", "p|(active)?power|output|setpoint|(wirk)?leistung", MW, "MW"),
)
CANDIDATES = (
    Column("candidate", "text", f"(candidate|plan|proposal|kandidat|vorschlag)(name|{_ID})?", weak=f"name|{_ID}"),
    *BUSES,
    Column(
        "inertia_mws",
        "number",
        f"|(procured|awarded)?({_INERTIA}{_AMOUNT}?|{_AMOUNT}|allocation|award)",
        MWS,
        "MW·s",
        bare=f"{_INERTIA}|allocation",
        additive=True,
    ),
    Column("offer", "text", f"(response)?{_BID}(name|index|{_ID})?"),
    Column(
        "response_mw",
        "number",
        f"|(fast)?response{_AMOUNT}?|ffr|p|power|leistung",
        MW,
        "MW",
        bare="(fast)?response|ffr",
        additive=True,
    ),
)
EVENTS = (
    Column(
        "name",
        "text",
        "(event|contingency)(name)?|ereignis|stoerung|stoerfall",
        weak=f"(event)?{_ID}|description|bezeichnung",
    ),
    *BUSES,
    Column(
        "p_mw",
        "number",
        "δ?p|deltap|(active|lost)?power|(event|step|loss)?size|step|(infeed|generation|power)?loss|imbalance|"
        "(ausfall)?leistung",
        MW,
        "MW",
        additive=True,
    ),
    *_ELEMENT,
    Column("group", "text", "(event|contingency)?group(name)?|(ereignis)?gruppe"),
    Column("split_buses", "text", "(separated|island(ed)?)buses"),
    Column("split_zone", "text", "(separated|island(ed)?)zone"),
    Column("split_key", "ignored"),
    Column("unit", "text", f"(tripped|lost)?{_UNIT}n?(name)?"),
    *_STATUS,
    Column("bus_key", "ignored"),
    Column("unit_key", "ignored"),
)
UNITS = (
    *_ELEMENT,
    Column("name", "text", f"{_UNIT}n?(name|uid)|unit", weak=f"{_UNIT}{_ID}?|bezeichnung"),
    *BUSES,
    Column(
        "sn_mva",
        "number",
        "s[nr]?|(mva)?rating|mbase|base|rated((apparent)?power)?|(nenn|bemessungs)?(schein)?leistung",
        MVA,
        "MVA",
        bare="sn|(mva)?rating|mbase|(nenn|bemessungs)scheinleistung",
        additive=True,
    ),
    Column(
        "h_s",
        "number",
        "h|inertia(constant)?h?|traegheitskonstanteh?",
        dict.fromkeys(["s", "sec", "seconds", "mwspermva", "mjpermva", "mwspermw", "mjpermw"], 1.0),
        "s",
        bare="h|inertiaconstanth?|traegheitskonstanteh?",
    ),
    Column("inertia_mws", "number", f"{_INERTIA}|ekin", MWS, "MW·s", bare="", additive=True),
    Column("droop_percent", "percent", "droop|statik", {"percent": 1.0, "pu": 100.0}, "%"),
    Column("damping_mw_per_hz", "number", "damping|daempfung", {"mwperhz": 1.0}, "MW/Hz", bare="", additive=True),
    Column(
        "xds_pu",
        "number",
        "xds|xdp|xpd|unitx|transientreactance|transientereaktanz",
        _PER_UNIT,
        "pu",
    ),
    *(Column(name, "number") for name in DYNAMIC_COLUMNS if name != LOAD_DAMPING),
    Column(LOAD_DAMPING, "number", "(load)?damping|selbstregeleffekt", {"percentperhz": 1.0}, "%/Hz", bare=""),
    *(Column(name, "text") for name in CONTROL_COLUMNS),
    Column("max_p_mw", "number", "pmax|maxp", MW, "MW"),
    *(Column(name, "ignored") for name in ("type", "sn_origin", "inertia_origin", "damping_origin", "xds_origin")),
)
SHEETS = {
    "offers": OFFERS,
    "response": RESPONSE,
    "curtailment": CURTAILMENT,
    "commitment": COMMITMENT,
    "candidates": CANDIDATES,
    "events": EVENTS,
    "units": UNITS,
}
SERIES = {
    "in_service": Column("in_service", "flag", "value|status|commitment|committed|on(line)?|running|active|wert"),
    "p_mw": Column(
        "p_mw",
        "number",
        "|value|p|power|dispatch|(actual)?(generation|output|generationoutput|aggregated)|wert|leistung|"
        "(metered)?(energy|volume)|energie|arbeit|erzeugung",
        MEAN_MW | MWH,
        "MW",
        bare="value|p|power|dispatch|(actual)?(generation|output|generationoutput|aggregated)|wert|leistung",
    ),
    "availability": Column(
        "availability", "number", "|value|wert|available|verfuegbarkeit", {"percent": 0.01, "pu": 1.0}
    ),
    "capacity_mws": Column("capacity_mws", "number", f"|value|wert|{_AMOUNT}|{_INERTIA}", MWS, "MW·s"),
    "price_per_mws": Column("price_per_mws", "money", f"|value|wert|{_PRICE}", PER_MWS, "per MW·s and hour"),
}
SERIES_KEY = re.compile(rf"({_UNIT}|{_BID}|bmunit|asset|element|powersystemresource)n?(name|{_ID})?|name")
CONSUMPTION = Column("consumption", "number", "(actual)?consumption", MEAN_MW | MWH, "MW")

OWNER = re.compile(f"{_OWNER}.*")
RESULT_COLUMNS = ("inertia_mws", "cost", "payment", "regulatory_mws", "regulatory_cost", "centralised_mws")
"""Of an exported result, which reads back as its offers."""
FURTHER_RESULT_COLUMNS = ("offer", "price_to_win_per_mws", "why_lost")
COUNT = re.compile(r"(no|number)of(units|machines|modules|blocks)|count|anzahl\w*|stueck(zahl)?")
HARMLESS = re.compile(
    r"\w*(comment|remark|note|description|technolog|type|typ|category|fuel|region|zone|area|country|voltage|date|datum|"
    r"time|received|submitted|round|step|tranche|segment|block|kommentar|bemerkung|hinweis|spannung|dampingratio)\w*"
)
"""Columns that name no owner and misspell none of ours."""

TICKS = ("✓", "✔", "☑", "☒", "√", "✅")
CROSSES = ("✗", "✘", "☐", "❌")
_TRUE = "true|yes|y|1|on|x|wahr|ja|vrai|oui|verdadero|vero|waar|active|valid|accepted|submitted|online|aktiv|gültig|ein"
WITHDRAWN = r"withdrawn|cancell?ed|rejected|superseded|invalid|disqualified|zurückgezogen|storniert|abgelehnt|ungültig"
_FALSE = "false|no|n|0|off|falsch|nein|faux|non|falso|onwaar|inactive|offline|inaktiv|aus|canceled|cancelled"
FLAGS = {
    **dict.fromkeys([*_TRUE.split("|"), *TICKS], True),
    **dict.fromkeys([*_FALSE.split("|"), *WITHDRAWN.split("|"), *CROSSES], False),
}
BLANKS = frozenset(["nan", "na", "n/a", "n/e", "n.a.", "null", "none", "-", "–", "—"])
NOBODY = BLANKS | {"?", "tbd", "tbc", "unknown", "k.a.", "unbekannt", "anonymous", "confidential"}
DITTO = frozenset(
    [
        '"',
        '""',
        "''",
        "”",
        "“",
        "„",
        "〃",
        '-"-',
        "ditto",
        "dito",
        "dto.",
        "do.",
        "idem",
        "same",
        "as above",
        "same as above",
        "s.o.",
        "wie oben",
    ]
)
TOTAL = re.compile(
    r"(.* )?((grand |sub-? ?)?totals?|sum|(zwischen|gesamt)?summe|(ins)?gesamt|average|mittelwert|σ)([ :(].*)?"
)
FOOTNOTE = re.compile(
    r"[*†¹²³#]|\(?\d\) |(notes?|nb|source|hinweis|anmerkung|quelle)\b.*[: ]|(page|seite) \d|end of|ftr$"
)
