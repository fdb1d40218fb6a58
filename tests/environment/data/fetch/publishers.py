"""The six services as their documentation and clients describe them, on the loopback address, with invented values.

Nothing here is taken from services.toml, so that a mistake there gets a wrong or an empty reply.
"""

import json
import threading
import zlib
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

CET = "Europe/Stockholm"
TOKENS = {"ENTSOE_API_KEY": "0f1e2d3c-entsoe-secret", "FINGRID_API_KEY": "9a8b7c6dfingridsecret"}
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
SPOT_QUARTERS = pd.Timestamp("2025-10-01", tz=CET)
IMBALANCE_QUARTERS = pd.Timestamp("2025-03-04", tz=CET)
SWEDEN = {"10Y1001A1001A44P": "SE1", "10Y1001A1001A45N": "SE2", "10Y1001A1001A46L": "SE3", "10Y1001A1001A47J": "SE4"}
ESETT_AREAS = SWEDEN | {"10YFI_1________U": "FI", "10YNO_1________2": "NO1", "10YNO_2________T": "NO2"}
ENTSOE_AREAS = SWEDEN | {"10YFI-1--------U": "FI", "10YNO-1--------2": "NO1", "10YDK-2--------M": "DK2"}
TOWNS = {
    ("56.2", "10.2"): "DK1",
    ("55.7", "12.6"): "DK2",
    ("60.2", "24.9"): "FI",
    ("59.9", "10.8"): "NO1",
    ("59.3", "18.1"): "SE3",
    ("59.5", "15.5"): "Örebro",
}
ENERGINET = {
    "Elspotprices": {"SpotPriceEUR": "spot_price"},
    "DayAheadPrices": {"DayAheadPriceEUR": "spot_price"},
    "RegulatingBalancePowerdata": {
        "mFRRUpActBal": "up_volume",
        "mFRRDownActBal": "down_volume",
        "BalancingPowerPriceUpEUR": "up_price",
        "BalancingPowerPriceDownEUR": "down_price",
        "ImbalancePriceEUR": "imbalance_price",
    },
    "ImbalancePrice": {
        "ImbalancePriceEUR": "imbalance_price",
        "mFRRMarginalPriceUpEUR": "up_price",
        "mFRRMarginalPriceDownEUR": "down_price",
    },
    "mFRRCapacityMarket": {
        "UpPriceEUR": "mfrr_up_price",
        "DownPriceEUR": "mfrr_down_price",
        "UpProcuredMW": "mfrr_up_bought",
        "DownProcuredMW": "mfrr_down_bought",
    },
}
FINGRID = {
    244: "up_price",
    106: "down_price",
    317: "fcr_n_price",
    318: "fcr_d_price",
    283: "fcr_d_down_price",
    329: "mfrr_up_price",
    330: "mfrr_down_price",
    177: "frequency",
}
NO_DATA = "No matching data found for Data item ENERGY_PRICES [12.1.D]"


def truth(series, area, times):
    """What is published for the intervals that hold these times. No two series, areas or intervals are alike."""

    def noise(in_quarters_from=None):
        seconds = times.as_unit("s").asi8
        step_s = np.where(times >= in_quarters_from, 900, 3600) if in_quarters_from else 3600
        place = "" if series.startswith("fcr") and area != "FI" else area
        return ((seconds - seconds % step_s) // 900 * 37 + zlib.crc32(f"{series}{place}".encode())) % 997 / 10

    if series == "spot_price":
        # Two hours a day share a price, which ENTSO-E leaves out.
        return np.where(times.hour.isin([3, 4]), -1.5, 20 + noise(SPOT_QUARTERS))
    if series in ("up_price", "down_price"):
        premium = (1 + noise(IMBALANCE_QUARTERS)) * (times.hour % 2 == (series == "up_price"))
        return (truth("spot_price", area, times) + (premium if series == "up_price" else -premium)).round(2)
    if series == "imbalance_price":
        return np.where(times.hour % 2, truth("up_price", area, times), truth("down_price", area, times))
    if series in ("up_volume", "down_volume"):
        return (1 + noise(IMBALANCE_QUARTERS)).round(1) * (times.hour % 2 == (series == "up_volume"))
    if series == "wind":
        return truth("onshore", area, times) + truth("offshore", area, times)
    scale, offset = {"temperature": (0.2, -5), "frequency": (0.001, 49.95), "load": (10, 5000)}.get(series, (1, 0))
    return ((1 + noise()) * scale + offset).round(4)


def times_of(start, end, in_quarters_from=None):
    times = pd.date_range(start, end, freq="15min", inclusive="left").tz_convert("UTC")
    return times[(times.minute == 0) | (times >= in_quarters_from if in_quarters_from else False)]


def stamps(times):
    return np.datetime_as_string(times.tz_localize(None).to_numpy(), "s").tolist()


def rows_of(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def acknowledgement(reason):
    return (
        '<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{reason}</text></Reason></Acknowledgement_MarketDocument>"
    )


@dataclass
class Answer:
    status: int = 200
    body: object = ""
    headers: dict = field(default_factory=dict)


@dataclass
class Asked:
    url: str
    path: str
    query: dict
    headers: dict


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        asked = Asked(self.path, url.path, dict(parse_qsl(url.query)), {k.lower(): v for k, v in self.headers.items()})
        self.server.asked.append(asked)
        answer = self.server.interfere(asked) or self.server.answer(asked)
        if not answer.status:  # hangs up
            return
        body = (answer.body if isinstance(answer.body, str) else json.dumps(answer.body)).encode()
        self.server.sent[self.path] = body
        self.send_response(answer.status)
        for name, value in ({"Content-Length": len(body)} | answer.headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Publishers(HTTPServer):
    """`interfere` may answer in a service's place. `hole` is a span in UTC without data, and `page` caps a reply."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.asked, self.sent = [], {}
        self.interfere = lambda asked: None
        self.hole, self.page, self.truth, self.longest = None, 400_000, truth, None
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()

    def server_bind(self):
        # HTTPServer's own looks up the machine's name.
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def close(self):
        self.shutdown()
        self.server_close()

    def answer(self, asked):
        routes = {
            "/dataset/": self.energinet,
            "/EXP14/Prices": self.esett,
            "/PrimaryRegulation/DownloadText": self.mimer_fcr,
            "/ManualFrequencyRestorationReserveCM/DownloadText": self.mimer_mfrr,
            "/ManualFrequencyRestorationReserve/DownloadText": self.mimer_activated,
            "/v1/archive": self.open_meteo,
            "/api/datasets/": self.fingrid,
            "/api": self.entsoe,
        }
        route = next(route for path, route in routes.items() if asked.path.startswith(path))
        try:
            return route(asked, asked.query)
        except (KeyError, ValueError) as error:
            return Answer(400, {"message": f"bad parameter {error}"})

    def published(self, start, end, in_quarters_from=None):
        times = times_of(start, end, in_quarters_from)
        return times[(times < self.hole[0]) | (times >= self.hole[1])] if self.hole else times

    def values(self, series, area, times):
        return [None if np.isnan(value) else value for value in self.truth(series, area, times).tolist()]

    def energinet(self, asked, query):
        name = asked.path.rpartition("/")[2]
        zone = "UTC" if query.get("timezone") == "UTC" else CET
        start, end = (
            pd.to_datetime(query[edge], format="%Y-%m-%dT%H:%M").tz_localize(zone) for edge in ("start", "end")
        )
        quarters = {"DayAheadPrices": SPOT_QUARTERS, "ImbalancePrice": IMBALANCE_QUARTERS}.get(name)
        times = self.published(start, end, quarters)
        ended = {"Elspotprices": SPOT_QUARTERS, "RegulatingBalancePowerdata": IMBALANCE_QUARTERS}.get(name)
        times = times[times >= quarters] if quarters else times[times < ended] if ended else times
        (area,) = json.loads(query["filter"])["PriceArea"]
        times = times[:0] if area not in ("DK1", "DK2", "NO2", "SE3", "SE4") else times
        columns = {"HourUTC" if ended else "TimeUTC": stamps(times), "PriceArea": [area] * len(times)}
        columns |= {column: self.values(series, area, times) for column, series in ENERGINET[name].items()}
        if "mFRRDownActBal" in columns:
            columns["mFRRDownActBal"] = [-value for value in columns["mFRRDownActBal"]]
        if name == "ImbalancePrice":
            up, down = (self.truth(f"{way}_volume", area, times) for way in ("up", "down"))
            columns["SatisfiedDemand"] = (up - down).tolist()
            columns["DominatingDirection"] = np.sign(up - down).tolist()
        if query["sort"].split()[0] not in columns:
            raise ValueError("sort")
        records = rows_of({column: columns[column] for column in query["columns"].split(",")})
        limit = min(int(query.get("limit", 100)), self.page)
        return Answer(body={"total": len(records), "limit": limit, "dataset": name, "records": records[:limit]})

    def esett(self, _, query):
        start, end = (
            pd.to_datetime(query[edge], format="%Y-%m-%dT%H:%M:%S.%fZ", utc=True) for edge in ("start", "end")
        )
        start, area = max(start, pd.Timestamp("2021-10-31T23:00Z")), ESETT_AREAS[query["mba"]]
        times = self.published(start, end.floor("15min"), pd.Timestamp("2023-05-21T22:00Z"))
        columns = {
            "timestamp": stamps(times.tz_convert(CET)),
            "timestampUTC": [f"{stamp}Z" for stamp in stamps(times)],
            "mba": [area] * len(times),
            "imblSalesPrice": self.values("imbalance_price", area, times),
            "imblPurchasePrice": self.values("imbalance_price", area, times),
            "upRegPrice": self.values("up_price", area, times),
            "downRegPrice": self.values("down_price", area, times),
            "mainDirRegPowerPerMBA": (times.hour % 2 * 2.0 - 1).tolist(),
            "upRegPriceFrrA": [7.0] * len(times),
            "valueOfAvoidedActivation": [None] * len(times),
        }
        return Answer(body=rows_of(columns)) if len(times) else Answer(204)

    def mimer_hours(self, query):
        """With Mimer's stamps: 02:01 for autumn's second hour, and the spring day of 2026 numbered from 00 to 22."""
        first, last = (pd.to_datetime(query[edge], format="%m/%d/%Y %H:%M:%S") for edge in ("periodFrom", "periodTo"))
        times = self.published(first.tz_localize(CET), (last + DAY).tz_localize(CET))
        local = times.tz_convert(CET).tz_localize(None)
        local += pd.to_timedelta(local.duplicated().astype(int), "min")
        local -= pd.to_timedelta(((local >= "2026-03-29 03:00") & (local < "2026-03-30")).astype(int), "h")
        return times, [stamp.replace("T", " ") for stamp in stamps(local)]

    def mimer_fcr(self, _, query):
        if (query["auctionTypeId"], query["productTypeId"]) != ("1", "0"):
            raise ValueError("auctionTypeId")
        times, local = self.mimer_hours(query)
        header = (
            "\ufeffDatum;FCR-N Pris (EUR/MW);Total;SE3 FCRN;DK2 FCRN;FCR-D upp Pris (EUR/MW);Total FCRD upp;"
            "SE3 FCRD upp;DK2 FCRD upp;FCR-D ned Pris (EUR/MW);Total FCRD ned;SE3 FCRD ned;DK2 FCRD ned;"
        )
        prices = [self.values(f"fcr_{product}_price", "SE3", times) for product in ("n", "d", "d_down")]
        lines = [
            f"{t};{n};240;132,3;6,5;{up};574;377;45;{down};567;372;58"
            for t, n, up, down in zip(local, *prices, strict=True)
        ]
        return Answer(body="\r\n".join([header, *lines, "Summa" + ";9" * 12 + ";"]).replace(".", ","))

    def mimer_mfrr(self, _, query):
        if query["ConstraintAreaId"] != "0":
            raise ValueError("ConstraintAreaId")
        times, local = self.mimer_hours(query)
        header = (
            "\ufeffPeriod;Elområde;mFRR Upp Pris (EUR/MW);mFRR Upp Volym (MW);"
            "mFRR Ned Pris (EUR/MW);mFRR Ned Volym (MW);"
        )
        prices = {n: [self.values(f"mfrr_{way}_price", f"SE{n}", times) for way in ("up", "down")] for n in "1234"}
        lines = [
            f"{stamp[:16]};SN{n};{up[row]};500;{down[row]};100;"
            for row, stamp in enumerate(local)
            for n, (up, down) in prices.items()
        ]
        return Answer(body="\r\n".join([header, *lines]).replace(".", ","))

    def mimer_activated(self, _, query):
        if query["ConstraintAreaId"] != "0":
            raise ValueError("ConstraintAreaId")
        times, local = self.mimer_hours(query)
        header = (
            "\ufeffPeriod;Elområde;mFRR Upp Volym SA (MW);mFRR Upp Volym DA (MW);mFRR Upp Pris;"
            "mFRR Ner Volym SA (MW);mFRR Ner Volym DA (MW);mFRR Ner Pris;"
        )
        volumes = {n: [self.values(f"{way}_volume", f"SE{n}", times) for way in ("up", "down")] for n in "1234"}
        lines = [
            f"{stamp[:16]};SN{n};{up[row]};0;9{n};0;{down[row]};1{n}"
            for row, stamp in enumerate(local)
            for n, (up, down) in volumes.items()
        ]
        return Answer(body="\r\n".join([header, *lines]).replace(".", ","))

    def open_meteo(self, _, query):
        if query["timezone"] != "GMT" or query["hourly"] != "temperature_2m,shortwave_radiation":
            raise ValueError("hourly")
        first, last = (pd.to_datetime(query[edge], format="%Y-%m-%d", utc=True) for edge in ("start_date", "end_date"))
        times, town = self.published(first, last + DAY), TOWNS[query["latitude"], query["longitude"]]
        hourly = {
            "time": [stamp[:16] for stamp in stamps(times)],
            "temperature_2m": self.values("temperature", town, times),
            "shortwave_radiation": self.values("radiation", town, times - HOUR),
        }
        units = {"time": "iso8601", "temperature_2m": "°C", "shortwave_radiation": "W/m²"}
        facts = {"latitude": 59.3, "utc_offset_seconds": 0, "timezone": "GMT", "timezone_abbreviation": "GMT"}
        return Answer(body=facts | {"hourly_units": units, "hourly": hourly})

    def fingrid(self, asked, query):
        if asked.headers.get("x-api-key") != TOKENS["FINGRID_API_KEY"]:
            return Answer(401, {"statusCode": 401, "message": "Access denied due to invalid subscription key."})
        number = int(asked.path.split("/")[3])
        start, end = (
            pd.to_datetime(query[edge], format="%Y-%m-%dT%H:%M:%SZ", utc=True) for edge in ("startTime", "endTime")
        )
        is_reading = FINGRID[number] == "frequency"
        times = pd.date_range(start, end, freq="3min") if is_reading else self.published(start, end.floor("h"))
        values = self.values(FINGRID[number], "FI", times)
        columns = {
            "datasetId": [number] * len(times),
            "startTime": [f"{stamp}.000Z" for stamp in stamps(times)],
            "endTime": [f"{stamp}.000Z" for stamp in stamps(times if is_reading else times + HOUR)],
            # Readings swing about their hour's value, so that a part of an hour has another mean.
            "value": (values + np.resize([0.01, -0.01], len(values))).round(4).tolist() if is_reading else values,
        }
        size = min(int(query.get("pageSize", 10)), self.page)
        pagination = {"total": len(times), "lastPage": -(-len(times) // size), "perPage": size, "currentPage": 1}
        return Answer(body={"data": rows_of(columns)[::-1][:size], "pagination": pagination})

    def entsoe(self, _, query):
        if query.get("securityToken") != TOKENS["ENTSOE_API_KEY"]:
            return Answer(401, "<html><head><title>Unauthorized</title></head></html>")
        start, end = (
            pd.to_datetime(query[edge], format="%Y%m%d%H%M", utc=True) for edge in ("periodStart", "periodEnd")
        )
        kind = query["documentType"]
        if kind == "A44":
            root, version, series = (
                "Publication",
                "451-3:publicationdocument:7:3",
                self.entsoe_prices(query, start, end),
            )
        elif end > start + (self.longest or pd.DateOffset(months=1)):
            return Answer(400, acknowledgement("Provided time interval is larger than maximum allowed period."))
        else:
            root, version, series = "GL", "451-6:generationloaddocument:3:0", self.entsoe_power(query, start, end)
        if not series:
            return Answer(body=acknowledgement(NO_DATA))
        if len(series) > self.page:
            return Answer(400, acknowledgement("The amount of requested data exceeds allowed limit."))
        return Answer(
            body='<?xml version="1.0" encoding="utf-8"?>'
            f'<{root}_MarketDocument xmlns="urn:iec62325.351:tc57wg16:{version}">'
            f"<type>{kind}</type>{''.join(series)}</{root}_MarketDocument>"
        )

    def entsoe_prices(self, query, start, end):
        code = query["in_Domain"]
        if query["out_Domain"] != code:
            raise ValueError("out_Domain")
        facts = (
            f'<in_Domain.mRID codingScheme="A01">{code}</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>'
            "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        )
        times = self.published(start, end, SPOT_QUARTERS)
        values, days = self.truth("spot_price", ENTSOE_AREAS[code], times), times.tz_convert(CET).day_of_year
        return [curve(facts, "price.amount", times[days == day], values[days == day]) for day in days.unique()]

    def entsoe_power(self, query, start, end):
        is_load = {"A65": True, "A75": False}[query["documentType"]]
        code, times = query["outBiddingZone_Domain" if is_load else "in_Domain"], self.published(start, end)
        if query["processType"] != "A16":
            raise ValueError("processType")
        domain = "outBiddingZone_Domain.mRID" if is_load else "inBiddingZone_Domain.mRID"
        facts = f'<{domain} codingScheme="A01">{code}</{domain}>'
        facts += "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
        types = {"B14": "nuclear", "B18": "offshore", "B19": "onshore"}
        parts = {f"<MktPSRType><psrType>{psr}</psrType></MktPSRType>": name for psr, name in types.items()}
        return [
            curve(facts + part, "quantity", times, self.truth(name, ENTSOE_AREAS[code], times))
            for part, name in ({"": "load"} if is_load else parts).items()
        ]


def curve(facts, tag, times, values):
    """Of type A03, which leaves out a value that repeats the one before."""
    step = times[1] - times[0]
    points = "".join(
        f"<Point><position>{n + 1}</position><{tag}>{value}</{tag}></Point>"
        for n, value in enumerate(values)
        if not n or value != values[n - 1]
    )
    return (
        f"<TimeSeries>{facts}<curveType>A03</curveType><Period><timeInterval><start>{times[0]:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{times[-1] + step:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{step.seconds // 60}M</resolution>{points}</Period></TimeSeries>"
    )
