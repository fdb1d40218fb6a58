"""Nothing but `flexflock data fetch` can reach the network."""

import ast
import re
from pathlib import Path

import pytest

from tests.environment.data.fetch.publishers import Publishers

ROOT = Path(__file__).parents[4]
NETWORK = {
    *("aiohttp", "asyncio", "fsspec", "ftplib", "http", "httpcore", "httpx", "imaplib", "poplib", "pycurl", "requests"),
    *("smtplib", "socket", "socketserver", "ssl", "tornado", "urllib", "urllib3", "websockets", "xmlrpc"),
}
HARMLESS = {"http.HTTPStatus", "urllib.parse"}
SUSPECT = re.compile("|".join([*NETWORK, "fetch"]))


def imports_of(path):
    """Also those inside functions, and those by a name in quotes."""
    package = path.relative_to(ROOT).parts[:-1]
    text = path.read_text(encoding="utf-8")
    if not SUSPECT.search(text):
        return
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join(filter(None, [*above, node.module, alias.name])) for alias in node.names)
        elif isinstance(node, ast.Call) and "import" in getattr(node.func, "id", getattr(node.func, "attr", "")):
            yield from (str(argument.value) for argument in node.args if isinstance(argument, ast.Constant))


def test_one_file_has_a_network_client_and_one_command_uses_it():
    clients, users = {}, set()
    for path in (
        path for package in ("agents", "environment", "experiments") for path in (ROOT / package).rglob("*.py")
    ):
        file = path.relative_to(ROOT).as_posix()
        for name in imports_of(path):
            parts = name.split(".")
            if parts[0] in NETWORK and ".".join(parts[:2]) not in HARMLESS:
                clients.setdefault(file, set()).add(parts[0])
            if name.startswith("environment.data.fetch") and not file.startswith("environment/data/fetch/"):
                users.add(file)
    assert clients == {
        "environment/data/fetch/client.py": {"urllib", "urllib3"},
        "experiments/cli/commands/dashboard.py": {"socket"},  # to see whether its own port is free
    }
    assert users == {"experiments/cli/commands/data_fetch.py"}


def test_these_tests_reach_only_the_servers_that_their_fixture_started(fetch):
    stranger = Publishers()
    try:
        with pytest.raises(pytest.fail.Exception, match="is not this test's server"):
            fetch(server=stranger.url)
    finally:
        stranger.close()
    assert stranger.asked == []
