"""The scenario file that holds the `[data]` table of what was fetched."""

import tomllib
from hashlib import sha256
from textwrap import wrap

import tomli_w

from environment.data.fetch.findings import Finding, remarks_of
from environment.data.fetch.plan import Order
from environment.data.fetch.store import Store
from environment.schema.errors import InputError
from environment.schema.settings import FORMAT


class ScenarioFile:
    """One for each area. Its first line holds a digest of the rest, so that a user's own file is never replaced."""

    def __init__(self, order: Order, store: Store) -> None:
        self._order, self._store = order, store
        self.path = store.folder / f"{order.area.code}.toml"

    def series(self) -> set[str]:
        """Those that it names at present. Refuses a file that is not as it was written."""
        try:
            first_line, _, rest = self.path.read_text(encoding="utf-8", errors="replace").partition("\n")
        except FileNotFoundError:
            return set()
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Change --out.") from None
        if first_line != _stamp(rest):
            raise InputError(f"{self.path} has your own changes, which would be lost. Rename it, or change --out.")
        return set(tomllib.loads(rest)["data"])

    def write(self, findings: list[Finding]) -> None:
        """Name the series that can be used, under their licences and what is wrong with the others."""
        order, usable = self._order, [finding for finding in findings if finding.keys]
        services = dict.fromkeys(finding.service for finding in usable if finding.service)
        comments = [f"{service.title}: {service.licence}. {service.terms}" for service in services]
        if left_out := [finding.name for finding in findings if not finding.keys]:
            comments.append(f"Left out: {', '.join(left_out)}.")
        lines = [line for comment in (*comments, *remarks_of(findings)) for line in _comment(comment)]
        scenario = {
            "format": FORMAT,
            "area": order.area.code,
            "start": order.start,
            "days": order.days,
            "data": {finding.name: finding.keys for finding in usable},
        }
        rest = "\n".join([*lines, "", tomli_w.dumps(scenario)])
        self._store.write(self.path.name, f"{_stamp(rest)}\n{rest}".encode())


def _comment(text: str) -> list[str]:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    return wrap(printable, 120, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def _stamp(rest: str) -> str:
    digest = sha256(rest.encode()).hexdigest()[:12]
    return f'# Written by `flexflock data fetch` ({digest}). Use it in your own scenario with data = "PATH".'
