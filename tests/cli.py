"""Calling the command in this process."""

import io
import socket
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from experiments.cli import main


def flexflock(*arguments):
    """The exit status, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    argv = patch.object(sys, "argv", ["flexflock", *map(str, arguments)])
    with argv, redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main()
    return ending.value.code, out.getvalue(), err.getvalue()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
