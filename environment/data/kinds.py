"""What each series is, and what publishers call it.

Patterns are matched against a heading's words in lower case without accents; a space in them is optional.
"""

from dataclasses import dataclass
from typing import Literal

Quantity = Literal[
    "price", "capacity_price", "frequency", "share", "temperature", "radiation", "power", "emissions", "sign"
]


@dataclass(frozen=True)
class Kind:
    quantity: Quantity
    unit: str
    possible: tuple[float, float]
    names: tuple[str, ...]
    """Headings that mean this series, the best first."""
    never: str = ""
    """Headings that do not, whatever else they say."""
    by_area: bool = False
    """Whether another area's values would be wrong."""
    parts: str = ""
    """Headings of parts that add up to the series."""
    unsigned: bool = False
    """Whether publishers give it either sign."""


_PRICE = r"price|pris|hinta|hinnat"
_VOLUME = (
    r"volume|volym|\bbids?\b|capacity|flow|turnover|act (bal|spec)|\bbuy\b|\bsell\b|differ|\bdiff\b|ordered|purchased"
)
_UP = r"\bupp?\b|\bopp?\b|up reg|upp reg|opp? reg|price up|up price|upward|ylos"
_DOWN = r"down|\bne[dr]\b|ned reg|alas"
_IMBALANCE = r"imbalance|\bimbl|obalans|ubalan[cs]|tasesahko|tasepoikkeama"
_RESERVE = r"fcr|ffr|a frr|frequency containment|reservi|^m frr (up|down) price (eur|dkk)$"
"""The last is Energinet's price of mFRR capacity, not of energy."""
_FCR_N = r"fcr n|normal operation|kayttoreservi"
_FCR_D = r"fcr d(?!kk)|disturbance|hairioreservi"
_FORECAST = r"forecast|prognos|ennuste|planerad|planned|day ahead|capacity"
_MONEY = rf"{_PRICE}|eur\b|dkk|sek\b|nok\b"
_ACTIVATED = r"^(?!.*fcr)(?=.*(volume|volym|activat|aktiver|ordered))"
_NOT_ACTIVATED = rf"{_MONEY}|\bbids?\b|capacity|offered|accepted|procured|fcr|ffr|a frr|spec"
NET_NEED = r"^satisfied demand"
"""Energinet's need for regulation in both directions: positive upward."""
_BOUGHT = r"volume|volym|total|purchased|procured"
OFFSHORE = r"offshore|havs?(baser| vind)|meri tuuli"
_REGULATING_LIMIT = (-15_000.0, 15_000.0)

KINDS = {
    "spot_price": Kind(
        "price", "EUR/MWh", (-3_000.0, 10_000.0), (r"spot|day ahead (price|energy)|auction|^day ahead$",),
        rf"{_VOLUME}|{_IMBALANCE}|{_RESERVE}|{_UP}|{_DOWN}|intraday|regulat|forecast", by_area=True,
    ),
    "up_price": Kind("price", "EUR/MWh", _REGULATING_LIMIT, (_UP,), rf"{_VOLUME}|{_RESERVE}", by_area=True),
    "down_price": Kind("price", "EUR/MWh", _REGULATING_LIMIT, (_DOWN,), rf"{_VOLUME}|{_RESERVE}", by_area=True),
    "imbalance_price": Kind("price", "EUR/MWh", _REGULATING_LIMIT, (_IMBALANCE,), rf"{_VOLUME}|spot", by_area=True),
    **{
        f"{name}_volume": Kind(
            "power", "MW", (-20_000.0, 20_000.0),
            (rf"{name} act bal", rf"^total m frr {name}", rf"{_ACTIVATED}(?=.*({way}))", NET_NEED), _NOT_ACTIVATED,
            by_area=True, parts=r"\bvolym [sd]a\b", unsigned=True,
        )
        for name, way in (("up", _UP), ("down", _DOWN))
    },
    "direction": Kind("sign", "sign", (-1.0, 1.0), (r"dominating direction|main dir reg",), by_area=True),
    **{
        f"{product}_bought": Kind(
            "power", "MW", (0.0, 20_000.0), (rf"^(?=.*({named}))(?=.*({_BOUGHT}))",), rf"{_MONEY}|activ|a frr{never}",
            by_area=product.startswith("mfrr"),
        )
        for product, named, never in (
            ("fcr_n", _FCR_N, ""),
            ("fcr_d", _FCR_D, f"|{_DOWN}"),
            ("fcr_d_down", rf"({_FCR_D}).*({_DOWN})", ""),
            ("mfrr_up", rf"m frr.*({_UP})|^up procured", ""),
            ("mfrr_down", rf"m frr.*({_DOWN})|^down procured", ""),
        )
    },
    "fcr_n_price": Kind(
        "capacity_price", "EUR/MW", (0.0, 15_000.0), (rf"^(?=.*({_FCR_N}))(?=.*({_MONEY}))", r"^fcr n$"),
        r"volume|activ",
    ),
    "fcr_d_price": Kind(
        "capacity_price", "EUR/MW", (0.0, 15_000.0), (rf"^(?=.*({_FCR_D}))(?=.*({_MONEY}))", r"^fcr d( upp?)?$"),
        rf"volume|activ|{_DOWN}",
    ),
    "fcr_d_down_price": Kind(
        "capacity_price", "EUR/MW", (0.0, 15_000.0),
        (rf"^(?=.*({_FCR_D}))(?=.*({_DOWN}))(?=.*({_MONEY}))", r"^fcr d (down|ned)$"), r"volume|activ",
    ),
    **{
        f"mfrr_{name}_price": Kind(
            "capacity_price", "EUR/MW", (0.0, 15_000.0), (rf"^(?=.*m frr)(?=.*({way}))(?=.*({_MONEY}))",),
            r"volume|activ|energy|balancing power|\bmwh\b|m wh\b|^m frr marginal price \w+ (eur|dkk)$",
            by_area=True,
        )
        for name, way in (("up", _UP), ("down", _DOWN))
    },
    "frequency": Kind("frequency", "Hz", (45.0, 55.0), (r"frequency|frekvens|taajuus|\bfreq\b|\bhz\b",), r"reserv"),
    "fcr_n_up_activation": Kind("share", "share", (0.0, 1.0), (r"fcr n (activation )?up",), _MONEY),
    "fcr_n_down_activation": Kind("share", "share", (0.0, 1.0), (r"fcr n (activation )?(down|ned)",), _MONEY),
    "fcr_d_activation": Kind("share", "share", (0.0, 1.0), (r"fcr d(?!kk)",), rf"{_MONEY}|{_DOWN}"),
    "fcr_d_down_activation": Kind("share", "share", (0.0, 1.0), (r"fcr d (activation )?(down|ned)",), _MONEY),
    "temperature": Kind(
        "temperature", "degC", (-70.0, 60.0),
        (r"(air|luft|ilman|middel|mean|average|outdoor) (temp|lampotila)|temperature 2m|temp dry|lampotilan keski",
         r"(?<!sys)temp|lampotila|\bt2m\b"),
        r"\bmax|\bmin\b|minimum|maksimum|maximum|ylin|alin|hogsta|lagsta|dew|dagg|dug|kaste|soil|ground|grass|sea\b"
        r"|water|apparent|indoor|wet|surface",
    ),
    "radiation": Kind(
        "radiation", "W/m2", (-20.0, 1_500.0),
        (r"global|short wave|radiation surface|\bghi\b|swgdn|kokonaissateily|radia glob",
         r"radiation|irradia|straling|stralning"),
        r"diffuse|direct|\btoa\b|long wave|reflect|tilted|\buv\b|terrestrial", parts=r"\bpart of\b",
    ),
    "co2_intensity": Kind(
        "emissions", "g/kWh", (0.0, 1_500.0), (r"co ?2|carbon intensity|emission|utslapp|utslipp|udledning|paasto",),
        r"carbon free|percent|forecast|prognos", by_area=True,
    ),
    "wind": Kind(
        "power", "MW", (-100.0, 200_000.0), (r"wind|vind|tuuli|onshore|offshore",),
        rf"{_FORECAST}|speed|hastig|nopeus|direction|riktning|retning|suunta|gust|puuska|consumption|\bm s\b|\bkm h\b",
        by_area=True, parts=rf"onshore|land(baser| vind)|maa tuuli|{OFFSHORE}",
    ),
    "load": Kind(
        "power", "MW", (0.0, 200_000.0),
        (r"total load|total con|gross con", r"\bload|consumption|demand|forbruk|forbrug|kulutus"),
        rf"{_FORECAST}|pumped|storage|loss|satisfied demand|(up|down) demand|produ[ck]tion$|generation$|tuotanto$",
        by_area=True,
    ),
}  # fmt: skip
PUBLISHED_WITH = dict.fromkeys(("direction", "up_volume"), "up_price") | {"down_volume": "down_price"}
PUBLISHED_WITH |= {name: name.replace("_bought", "_price") for name in KINDS if name.endswith("_bought")}
"""Series that are taken from a price's files, where those have them."""
SYNTHESISED = {
    name: kind
    for name, kind in KINDS.items()
    if name not in ("direction", "co2_intensity") and not name.endswith("_bought")
}

UNSPECIFIC = (
    rf"{_FORECAST}|{_VOLUME}|\bid\b|code|type|quality|kvalitet|sequence|version|latitud|longitud|^total$|period"
    r"|sunshine|solsken|paiste|direction|riktning|retning|suunta|\b(m s|km h|[mc]m|h pa)$"
)
"""Columns that are never taken just because no other is left."""
THE_VALUE = r"price|pris|hinta|value|varde|verdi|arvo|avraknad|actual"
"""Among columns that name no series, the one to take."""
LABEL_HEADING = r"product|type|parameter|variable|series"
"""Columns that say what each row holds."""
LINK = r"^bornholm se4$|\bexchange (?!price|rate)\b|\bflow\b|interconnect"
"""Columns of trade with a neighbour, whose area is not the file's."""
WITH_VAT = r"\b(in[ck]l\w*|sis\w*|med|with) (moms|mva|vat|alv)\b"
FOREIGN = (
    r"solar|nuclear|hydro|fossil|biomass|precipitation|nederbord|nedbor|humidity|fuktighet|cloud|pressure|lufttryck|snow"
    r"|speed|hastighet"
)
"""Quantities that are none of the series."""

AREA_NAMES = {
    "NO1": "oslo", "NO2": "kr sand|kristiansand", "NO3": "tr heim|trondheim|molde", "NO4": r"troms\w?", "NO5": "bergen",
    "FI": "finland", "DK1": "dk west", "DK2": "dk east",
    "SYS": r"system (price|pris|hinta)\w*|systeemi hinta|^system( (eur|sek|nok|dkk)\b.*)?$",
    "SE1": "sn1", "SE2": "sn2", "SE3": "sn3", "SE4": "sn4",
}  # fmt: skip
"""Other names of areas. Nord Pool's yearly files name the Norwegian ones after towns."""
OTHER_AREAS = ("EE", "LV", "LT", "AT", "BE", "DE", "FR", "NL", "PL", "UK", "GER")
"""Known only as a whole heading or cell, since they are also words. After BZN| any code is an area."""
TELLING_FILE_NAMES = r"^(elspot prices|regulating prices|consumption \w+ areas)"
"""Nord Pool's, which say what a file holds when its title has been cut off."""
REGULATING = ("up_price", "down_price", "imbalance_price")
FILE_SUBJECTS: tuple[dict[str, tuple[str, ...]], ...] = (
    {
        r"spot|day ?ahead|auction": ("spot_price",),
        r"regulat|reglerpris|balanc|\bmfrr": REGULATING,
        r"\bup ?(reg|price)": ("up_price",),
        r"\bdown ?(reg|price)": ("down_price",),
        _IMBALANCE: REGULATING,
        r"\bfcr": ("fcr_n_price", "fcr_d_price", "fcr_d_down_price"),
        r"\bm ?frr": ("mfrr_up_price", "mfrr_down_price"),
        r"intraday|\ba ?frr": (),
    },
    {
        r"\b(wind|vind|tuuli)": ("wind",),
        r"\bload|consumption|f.rbru[kg]|kulutus|demand": ("load",),
        r"regulat|activat|balanc": ("up_volume", "down_volume"),
        r"produ[ck]tion|generation|tuotanto": ("wind",),
        r"forecast|prognos|ennuste|auction volume": (),
    },
)
"""Words in files' names, with the series that they may hold, in families whose values look alike."""

METER_HEADING = (
    r"energ|consum|forbruk|forbrug|kulutus|usage|\bload|value|varde|verdi|quantity|mangd|maengde|kvantitet|volume?\b"
    r"|maara|mengde"
)
METER_ID_HEADING = (
    r"(\b|lcl|meter|home|house|household|customer|point)id$|^(meter|home|house|household|customer|name|gsrn|ean)$"
    r"|metering point|male ?punkt|matpunkt|anlaggning|kayttopaikka|(meter|customer) (number|no)$"
    r"|mittauspiste|malepkt|(matar|maler|mittari\w*) (id|nr|nummer|numero)$"
)
NOT_A_METER = (
    r"^(total|sum|summa|mean|average|id|unit|status|quality|resolution|weekday|minutes?)\b|price|pris|hinta|cost|kostnad"
    r"|temp|lampotila|export|production|produktion"
)
USER_HEADINGS = (
    r"^(user|car|vehicle|ev|driver|customer|bruker|anvandare|kayttaja)( (id|name|number))?$|rfid|id tag",
    r"^(charger|charge point|cp|station|evse|household|home)( id)?$",
)
PLUG_OUT_HEADING = r"\bend|plug out|unplug|disconnect|depart|stop|slut|\bto$|loppu|lopetus"
CHARGE_END_HEADING = r"done charging|charg\w* (end|stop)|(end|stop) charg"
DURATION_HEADING = r"duration|varighet|varaktighet|kesto|connected time"


GROUPS = {
    "spot": ("spot_price",),
    "imbalance": ("up_price", "down_price", "imbalance_price"),
    "reserves": ("fcr_n_price", "fcr_d_price", "fcr_d_down_price", "mfrr_up_price", "mfrr_down_price"),
    "weather": ("temperature", "radiation"),
    "volumes": ("up_volume", "down_volume"),
    "frequency": ("frequency",),
    "wind": ("wind",),
    "load": ("load",),
}
"""What `data fetch` can be asked for. The first four come unless others are named."""
