"""Tables from nested documents: the JSON of publishers' interfaces, and IEC 62325 market documents.

A market document, such as ENTSO-E's XML or Eloverblik's JSON, holds time series. A series holds periods, and a period
points that are numbered from its start.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree import ElementTree

from environment.data.kinds import CELL, PUBLISHERS
from environment.data.tables.cells import NoRowsError, Table, as_text, check_size, table_of
from environment.schema.errors import InputError

Record = dict[str, Any]
_LISTS, _FACTS, _CODES = PUBLISHERS["json"]["lists"], PUBLISHERS["json"]["facts"], PUBLISHERS["codes"]
_REPEATED = ("timeseries", "period", "point", "reason")
_AMOUNT = re.compile(r"(^|_)(price\.amount|quantity\.quantity)$|^quantity$")
_DATE = re.compile(CELL.date, re.IGNORECASE)
_NOT_AVAILABLE, _VARIABLE_BLOCKS = "A02", "A03"


def json_table(text: str) -> Table:
    """From one document or one on each line, with lists of records or an array for each column."""
    lists: dict[str, list[Record]] = defaultdict(list)
    notes: list[str] = []
    try:
        parsed = json.loads("[" + ",".join(text.strip().splitlines()) + "]" if re.search(r"}\s*\n{", text) else text)
        if documents := list(_market_documents(parsed)):
            return _documents_table(documents)
        _gather(parsed, "", {}, lists, notes)
        longest = max(lists, key=lambda name: len(lists[name]), default="")
        # Energinet's list may be empty beside a list of fields that is not.
        name = next((name for name in _LISTS if lists.get(name) or (name == "records" and name in lists)), longest)
        records = [dict(_flat(record)) for record in lists[name] if not record.get("IsExtraRow")]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"broken JSON ({error}). Download it again.") from None
    if not records and (parsed == [] or (isinstance(parsed, dict) and [] in parsed.values())):
        raise NoRowsError("the JSON holds no list of records. Check that the download covers some hours.")
    if not records:
        raise InputError("the JSON's layout is not read. Give a list of records, or an array for each column.")
    notes += ["Nord Pool"] * (name == "rows" and "Columns" in lists[name][0]) + ["System price"] * (
        "systemprice" in name
    )
    return _records_table(records, notes)


def _records_table(records: list[Record], notes: Iterable[str] = ()) -> Table:
    headings = list(dict.fromkeys(heading for record in records for heading in record))
    check_size(len(records), len(headings))
    rows = [list(map(as_text, headings)), *([as_text(record.get(each)) for each in headings] for record in records)]
    return table_of(enumerate(rows), preamble=tuple(dict.fromkeys(notes)), delimiter="typed")


def _gather(node: Any, name: str, inherited: Record, lists: dict[str, list[Record]], notes: list[str]) -> None:
    """Collect every list of records under its name. A record inherits a currency, a unit and any time that it lacks."""
    if isinstance(node, list):
        for record in (item for item in node if isinstance(item, dict)):
            lists[name].append(inherited | record)
            if name not in _LISTS and any(isinstance(value, list | dict) for value in record.values()):
                _gather(record, name, inherited, lists, notes)
    elif isinstance(node, dict):
        facts = {k.lower(): v for k, v in node.items() if k.lower() in _FACTS and isinstance(v, str | int)}
        notes += [f"{fact} {value}" for fact, value in facts.items()]
        notes += [f"slope {node.get('value')}"] * (name == "slope")  # PVGIS
        inherited = inherited | {fact: facts[fact] for fact in ("currency", "unit") if fact in facts}
        for inner, value in [*node.items(), *[("", node)] * (not name)]:
            arrays = list(value.values()) if isinstance(value, dict) else []
            if len(arrays) > 1 and all(
                isinstance(a, list) and a and len(a) == len(arrays[0]) and not isinstance(a[0], dict) for a in arrays
            ):
                units = node[f"{inner}_units"] if isinstance(node.get(f"{inner}_units"), dict) else {}
                headings = [f"{each} ({units[each]})" if each in units else each for each in value]
                lists[inner.lower()] += [dict(zip(headings, row, strict=True)) for row in zip(*arrays, strict=True)]
            elif value is not node:
                is_undated = isinstance(value, list) and value and not _times_in(value[0])
                _gather(value, inner.lower(), inherited | (_times_in(node) if is_undated else {}), lists, notes)


def _times_in(node: Any) -> Record:
    return {k: v for k, v in node.items() if isinstance(v, str) and _DATE.match(v)} if isinstance(node, dict) else {}


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, "" if name.lower() in ("entryperarea", "properties") else f"{prefix}{name} ")
        elif isinstance(value, list):
            named = (item for item in value if isinstance(item, dict) and {"Name", "Value"} <= set(item))
            yield from ((str(item["Name"]), item["Value"]) for item in named)
        else:
            yield prefix + name, value


def _market_documents(node: Any) -> Iterator[Any]:
    """Eloverblik wraps a document for each meter."""
    for item in node if isinstance(node, list) else [node]:
        if isinstance(item, dict):
            yield from (value for name, value in item.items() if name.endswith("_MarketDocument"))
            yield from _market_documents(item.get("result", []))


def xml_table(texts: Iterable[str]) -> Table:
    """The points of one or more market documents."""
    try:
        return _documents_table([_as_json(ElementTree.fromstring(text.lstrip())) for text in texts])
    except (ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"broken XML ({error}). Download it again.") from None


def _as_json(element: ElementTree.Element) -> Any:
    node: Record = {}
    for child in element:
        if (name := child.tag.rpartition("}")[2].lower()) in _REPEATED:
            node.setdefault(name, []).append(_as_json(child))
        else:
            node[name] = _as_json(child)
    return node or (element.text or "").strip()


def _leaves(element: Any, prefix: str = "") -> Record:
    """An element's leaves by their dotted paths in lower case, and its repeated elements as lists."""
    node: Record = {}
    for name, value in element.items() if isinstance(element, dict) else ():
        if isinstance(value, dict):
            node |= _leaves(value, f"{prefix}{name.lower()}.")
        elif name.lower() in _REPEATED:
            node[name.lower()] = [_leaves(item) for item in value] if isinstance(value, list) else []
        elif value is not None:
            node[prefix + name.lower()] = as_text(value)
    return node


def _documents_table(documents: list[Any]) -> Table:
    """A row for each interval of each area or meter, and a column for each quantity."""
    nodes = [_leaves(document) for document in documents]
    rows: dict[tuple[str, datetime, timedelta], list[Record]] = {}
    for facts in (document | series for document in nodes for series in document.get("timeseries", ())):
        code = next((code for name, code in facts.items() if name.endswith("domain.mrid")), "")
        owner, name = "Area", code and _CODES["areas"].get(code, f"BZN|{code.replace('-', '')}")
        if not code and any(each.startswith(("measurement_unit", "marketevaluationpoint")) for each in facts):
            owner, name = (
                "Metering point id",
                facts.get("marketevaluationpoint.mrid.name") or facts.get("mrid", "meter"),
            )
        for heading, start, step, value in _amounts(facts | {"owner": owner}):
            row = {"Start (UTC)": f"{start:%Y-%m-%d %H:%M}", "Resolution": f"PT{step.seconds // 60}M", owner: name}
            alike = rows.setdefault((name, start, step), [row])
            alike += [row] * (alike[-1].get(heading, value) != value)  # the reader refuses two values for one time
            alike[-1][heading] = value
        check_size(len(rows), 1)
    if not rows:
        reasons = [reason.get("text", "") for document in nodes for reason in document.get("reason", ())]
        raise NoRowsError("the reply holds no data" + "".join(f" ({text[:200]})" for text in reasons[:1]) + ".")
    return _records_table([row for place in sorted(rows) for row in rows[place]])


def _amounts(facts: Record) -> Iterator[tuple[str, datetime, timedelta, str]]:
    """Each heading, start, length and value. In curve type A03, a point holds until the next or the period's end."""
    for period in facts.get("period", ()):
        start, step, count = _extent(period)
        curves: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
        for point in period.get("point", ()):
            if not re.fullmatch(r"[0-9]{1,9}", place := point.get("position", "")) or not 1 <= int(place) <= count:
                raise InputError(
                    f"the period from {start:%Y-%m-%d %H:%M} has {count} steps, and a point at position "
                    f"'{place[:20]}'. Download it again."
                )
            for field in filter(_AMOUNT.search, point):
                value = re.sub(r"^-?\d+\.\d{3}$", r"\g<0>0", point[field])  # or 1.251 could pass for a thousand
                is_known = point.get("out_quantity.quality") != _NOT_AVAILABLE
                curves[field, point.get("imbalance_price.category", "")][int(place)] = value * is_known
        for (field, category), curve in curves.items():
            heading, value = _heading(facts | {"field": field, "imbalance_price.category": category}), ""
            for number in range(min(curve), count + 1) if facts.get("curvetype") == _VARIABLE_BLOCKS else curve:
                value = curve.get(number, value)
                yield heading, start + (number - 1) * step, step, value


def _extent(period: Record) -> tuple[datetime, timedelta, int]:
    """A period's start in UTC, its step, and how many steps it has."""
    found = re.fullmatch(r"PT([1-9][0-9]{0,3})([MH])", resolution := period.get("resolution", ""))
    step = timedelta(minutes=int(found[1]) * (60 if found[2] == "H" else 1)) if found else timedelta.max
    if step > timedelta(hours=1):
        raise InputError(f"its resolution is '{resolution[:20]}', not an hour or finer. Download hourly data.")
    try:
        start, end = (datetime.fromisoformat(period[f"timeinterval.{edge}"]) for edge in ("start", "end"))
        start, end = (time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC) for time in (start, end))
    except (KeyError, ValueError, OverflowError):
        raise InputError("a period has no readable start and end. Download it again.") from None
    check_size((end - start) // step, 1)
    return start, step, (end - start) // step


def _heading(facts: Record) -> str:
    """What the codes say, in the words of the publishers' tables."""

    def in_words(name: re.Match[str]) -> str:
        code = next((str(code) for each, code in facts.items() if each.startswith(name[1])), "")
        return str(_CODES[name[1]].get(code, "") if name[1] in _CODES else code.replace("MAW", "MW"))

    rules = PUBLISHERS["documents"]
    rule = next(each for each in rules if all(re.search(v, facts.get(k, "")) for k, v in each["when"].items()))
    return " ".join(re.sub("<(.+?)>", in_words, rule["heading"]).split())
