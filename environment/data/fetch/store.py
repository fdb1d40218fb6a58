"""The folder of replies, and getting those that it lacks. Beside each is a record of its source, date and licence."""

import tomllib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256
from pathlib import Path

import tomli_w

from environment.data.fetch.client import Client, FetchError, Verdict
from environment.data.fetch.plan import Piece, Service
from environment.schema.errors import InputError

_REVISED_FOR = timedelta(days=14)
"""Imbalances are settled, and the latest weather is replaced, within this time."""

ReplaceWhole = Callable[[Path, Callable[[Path], object]], None]


@dataclass(frozen=True)
class Saved:
    """The replies to one piece, by their paths within the folder."""

    files: list[str]
    fetched: datetime
    edited: list[str]

    def is_due(self, piece: Piece, now: datetime) -> bool:
        """Whether to ask again: on a later day, if it was young enough to be revised. A user's edits stay."""
        was_young = self.fetched.date() <= piece.last + _REVISED_FOR
        return was_young and self.fetched.date() < now.date() and not self.edited


class Store:
    """`replace_whole` lets a function fill a draft, and puts that in a file's place."""

    def __init__(self, folder: Path, replace_whole: ReplaceWhole) -> None:
        self.folder = folder
        self._replace_whole = replace_whole

    def saved(self, piece: Piece) -> Saved | None:
        """None unless this very request has its record and all its files."""
        try:
            record = tomllib.loads((self.folder / _record_of(piece)).read_text(encoding="utf-8"))
            place = piece.stem.rpartition("/")[0]
            digests = {f"{place}/{reply['file']}": reply["sha256"] for reply in record["replies"]}
            edited = [file for file, digest in digests.items() if _digest((self.folder / file).read_bytes()) != digest]
            is_sound = record["request"] == piece.url and isinstance(record["fetched"], datetime)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return Saved(list(digests), record["fetched"], edited) if is_sound else None

    def save(self, piece: Piece, bodies: dict[Piece, bytes], now: datetime) -> Saved:
        """Save the replies to a piece, or to its parts. The record comes last, and marks the piece as done."""
        service, files, replies = piece.feed.service, [], []
        for part, body in bodies.items():
            files.append(file := part.stem + service.suffix)
            replies.append({"file": Path(file).name, "url": part.url, "sha256": _digest(body)})
            self.write(file, body)
        record = {
            "source": service.title,
            "licence": service.licence,
            "terms": service.terms,
            "fetched": now.replace(microsecond=0),
            "request": piece.url,
            "replies": replies,
        }
        self.write(_record_of(piece), tomli_w.dumps(record).encode())
        return Saved(files, now, [])

    def write(self, file: str, content: bytes) -> None:
        """Write a file within the folder, whole or not at all."""
        path = self.folder / file
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._replace_whole(path, lambda draft: draft.write_bytes(content))
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Mend that or change --out. What was saved is kept."
            ) from None


def _record_of(piece: Piece) -> str:
    return f"{piece.stem}.source.toml"


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()


@dataclass(frozen=True)
class Receipt:
    """What became of a piece. It has files and a problem if an earlier reply could not be renewed."""

    piece: Piece
    saved: Saved | None
    is_new: bool = False
    problem: str = ""

    def __str__(self) -> str:
        if self.problem:
            fate = "not renewed" if self.saved else "not fetched"
        elif self.saved:
            fate = "saved" if self.is_new else "already there"
        else:
            fate = "no data"
        return f"{self.piece.stem}: {fate}"


def download(pieces: Iterable[Piece], store: Store, now: datetime, say: Callable[[str], None]) -> Iterator[Receipt]:
    """A receipt for each piece, as soon as it is done. One service's failure does not stop the others."""
    clients: dict[Service, Client] = {}
    for piece in pieces:
        saved = store.saved(piece)
        if saved and not saved.is_due(piece, now):
            yield Receipt(piece, saved)
            continue
        service = piece.feed.service
        try:
            bodies = _pages(piece, clients.setdefault(service, Client(service, say)))
        except FetchError as error:
            yield Receipt(piece, saved, problem=str(error))
        else:
            yield Receipt(piece, store.save(piece, bodies, now), is_new=True) if bodies else Receipt(piece, saved)


def _pages(piece: Piece, client: Client) -> dict[Piece, bytes]:
    """A period that overflows a page is halved. Paging by rows could split an hour between two files."""
    verdict, body = client.get(piece.url)
    if verdict is not Verdict.CUT:
        return {piece: body} if verdict is Verdict.WHOLE else {}
    if piece.first == piece.last:
        raise FetchError(f"{piece.feed.service.title} gives only a part of {piece.first} in one reply.")
    earlier, later = piece.halves()
    return _pages(earlier, client) | _pages(later, client)
