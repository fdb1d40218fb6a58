"""Asks one service, and tells what its reply is. This is the one file that uses the network, or sees a token."""

import json
import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from functools import reduce
from http import HTTPStatus
from operator import getitem
from time import monotonic, sleep
from typing import Any
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass
from xml.etree import ElementTree

import urllib3
from urllib3.exceptions import HostChangedError, HTTPError, InvalidHeader

from environment.data.fetch.plan import Service
from environment.schema.errors import InputError

_RETRIES, _RATE_LIMIT_WAIT_S, _LONGEST_WAIT_S, _TIMEOUT_S = 4, 60, 600, 120
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS, *range(500, 600))
_MOST_QUOTED = 200
_LOOPBACK = ("127.0.0.1", "::1", "localhost")

logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # it logs addresses, and ENTSO-E takes its token in one


class FetchError(Exception):
    """A request gave no data. The message is a sentence that holds no token."""


class ServiceError(FetchError):
    """Further requests to the service would fail in the same way."""


class Verdict(Enum):
    """What a reply holds."""

    WHOLE = auto()
    EMPTY = auto()
    CUT = auto()
    """The period has more rows than a page."""
    OTHER = auto()
    """An error, a page about maintenance, or half a document."""


def checked_server(origin: str) -> str:
    """An origin that may stand in for the services'. It is not quoted in the error, as it may hold a password."""
    with suppress(ValueError):
        parts = urlsplit(origin)
        is_private = parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in _LOOPBACK)
        if is_private and parts.hostname and parts.port != 0 and not re.search(r"[@?#\s]", origin):
            return origin.rstrip("/")
    raise InputError("--server must be an address such as https://example.org, or http://127.0.0.1:8000.")


class Client:
    """Sends the requests to one service, at its pace. `say` is told of every wait after a fault."""

    def __init__(self, service: Service, say: Callable[[str], None]) -> None:
        self._service, self._say = service, say
        self._token = os.environ.get(service.token.variable, "").strip() if service.token else ""
        self._free_at, self._given_up = monotonic(), ""

    def get(self, url: str) -> tuple[Verdict, bytes]:
        """A reply that is whole, empty or cut. A service that is down or refuses the user is not asked again."""
        if self._given_up:
            raise ServiceError(self._given_up)
        try:
            reply = self._exchange(*self._signed(url))
            if (verdict := judge(self._service, reply.status, reply.data)) is Verdict.OTHER:
                raise self._fault(reply)
            if verdict is Verdict.WHOLE and any(form.encode() in reply.data for form in self._forms_of_token()):
                raise ServiceError(f"{self._service.title} repeated the token in its reply, which was not saved.")
        except ServiceError as error:
            self._given_up = str(error)
            raise
        return verdict, reply.data

    def _signed(self, url: str) -> tuple[str, dict[str, str]]:
        headers = {"User-Agent": "Flexflock"}
        if token := self._service.token:
            if not self._token:
                raise ServiceError(f"{self._service.title} needs your own token, in the variable {token.variable}.")
            if not re.fullmatch(r"[\w.~+/=-]+", self._token, re.ASCII):
                raise ServiceError(f"{token.variable} holds a space, a quote or another sign that no token has.")
            if token.header:
                headers[token.header] = self._token
            else:
                url += f"&{token.parameter}={quote(self._token, safe='')}"
        return url, headers

    def _exchange(self, url: str, headers: dict[str, str]) -> urllib3.BaseHTTPResponse:
        """Through a pool for one host, which follows no redirect that would take the token to another."""
        title, address, wait = self._service.title, urllib3.util.parse_url(url), self._wait

        class Patient(urllib3.Retry):
            def sleep(self, response: urllib3.BaseHTTPResponse | None = None) -> None:
                wait(self, response)

        proxy = getproxies().get("https") if address.scheme == "https" and not proxy_bypass(str(address.host)) else None
        retries = Patient(_RETRIES, other=0, status_forcelist=_PASSING, raise_on_status=False)
        sleep(max(self._free_at - monotonic(), 0))
        try:
            with _manager(proxy) as manager:
                pool = manager.connection_from_url(url)
                return pool.urlopen("GET", address.request_uri, headers=headers, retries=retries, timeout=_TIMEOUT_S)
        except HostChangedError:
            raise ServiceError(f"{title} redirected the request to an address that is not followed.") from None
        except (HTTPError, ValueError) as error:
            cause = self._quoted(str(getattr(error, "reason", error)))
            raise ServiceError(f"{title} could not be reached ({cause}).") from None
        finally:
            self._free_at = monotonic() + self._service.pause_s

    def _wait(self, retry: urllib3.Retry, reply: urllib3.BaseHTTPResponse | None) -> None:
        asked_s: float = _RATE_LIMIT_WAIT_S if reply and reply.status == HTTPStatus.TOO_MANY_REQUESTS else 0
        with suppress(InvalidHeader):
            asked_s = (reply and retry.get_retry_after(reply)) or asked_s
        problem = f"{self._service.title} " + (f"failed with status {reply.status}" if reply else "broke off its reply")
        if asked_s > _LONGEST_WAIT_S:
            raise ServiceError(f"{problem}. It asks for a wait of {asked_s / 60:,.0f} minutes.")
        wait_s = max(2 ** len(retry.history), asked_s, self._service.pause_s)
        self._say(f"{problem}. Trying again in {wait_s:.0f} s.")
        sleep(wait_s)

    def _fault(self, reply: urllib3.BaseHTTPResponse) -> FetchError:
        title, token, reason = self._service.title, self._service.token, self._quoted(reason_in(reply.data))
        said = f" ({reason})" * bool(reason)
        if reply.status == HTTPStatus.OK:
            return ServiceError(f"{title} sent something other than its data{said}.")
        if reply.status in _PASSING:
            return ServiceError(f"{title} failed with status {reply.status}{said}. It was tried {_RETRIES + 1} times.")
        if reply.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            advice = f" Check the token in {token.variable}." if token else ""
            return ServiceError(f"{title} denied access with status {reply.status}{said}.{advice}")
        return FetchError(f"{title} refused the request with status {reply.status}{said}.")

    def _forms_of_token(self) -> set[str]:
        return {self._token, quote(self._token, safe="")} - {""}

    def _quoted(self, text: str) -> str:
        """Others' text as one short, printable line. The token goes first, or shortening could leave a part of it."""
        for form in self._forms_of_token():
            text = re.sub(re.escape(form), "***", text, flags=re.IGNORECASE)
        return " ".join(on_one_line(text).split())[:_MOST_QUOTED].rstrip(".")


def on_one_line(text: str) -> str:
    """With a space for each sign that cannot be printed."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _manager(proxy: str | None) -> urllib3.PoolManager:
    if not proxy:
        return urllib3.PoolManager()
    return urllib3.ProxyManager(
        proxy, proxy_headers=urllib3.make_headers(proxy_basic_auth=urllib3.util.parse_url(proxy).auth)
    )


def judge(service: Service, status: int, body: bytes) -> Verdict:
    """What a service's reply holds. Its values are left to the readers."""
    if status == HTTPStatus.NO_CONTENT:
        return Verdict.EMPTY
    if status in (HTTPStatus.OK, HTTPStatus.BAD_REQUEST) and b"Acknowledgement_MarketDocument" in body[:500]:
        if "No matching data found" in (reason := reason_in(body)):
            return Verdict.EMPTY
        return Verdict.CUT if re.search("exceeds (the )?allowed|maximum allowed period", reason) else Verdict.OTHER
    try:
        rows, total = _rows(service, body)
    except (ValueError, LookupError, TypeError, RecursionError, ElementTree.ParseError):
        return Verdict.OTHER
    if status != HTTPStatus.OK or not isinstance(rows, list):
        return Verdict.OTHER
    # Clients differ on whether a total counts the query or the page, so a full page counts as cut too.
    return (
        Verdict.CUT if total > len(rows) or 0 < service.rows <= len(rows) else Verdict.WHOLE if rows else Verdict.EMPTY
    )


def _rows(service: Service, body: bytes) -> tuple[Any, int]:
    """A reply's list of rows, or None if it is no data; and how many it says that the period has."""
    if service.suffix == ".xml":
        document = ElementTree.fromstring(body)
        return document.findall("{*}TimeSeries") if document.tag.endswith("_MarketDocument") else None, 0
    if service.suffix == ".csv":
        header, *lines = body.decode("utf-8-sig", errors="replace").splitlines()
        return [line for line in lines if line[:1].isdigit()] if header.startswith(("Datum;", "Period;")) else None, 0
    reply = json.loads(body)
    rows = reduce(getitem, service.rows_at, reply)
    return rows, int(reduce(getitem, service.total_at, reply)) if rows and service.total_at else 0


def reason_in(body: bytes) -> str:
    """The words of a reply that is no data: the reason in JSON or XML, or else its text without markup."""
    text = body[:100_000].decode(errors="replace")
    stated = re.search(r'"(?:reason|message)"\s*:\s*"([^"]*)"|<text>([^<]*)</text>|<title>([^<]*)</title>', text)
    return "".join(stated.groups("")) if stated else re.sub(r"<[^<>]*>", " ", text)
