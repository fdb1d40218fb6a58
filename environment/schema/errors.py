"""The one error that bad input raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input cannot be used. The message names the place, the cause and the mend."""


PLUG_IN_ADVICE = "If it is your own, pass the file that defines it with --plugin, or define it in your script first."


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or with all of them when none is near."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1) or [other for other in names if other.startswith(name)]
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}."


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put the file or key before any message from within."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
