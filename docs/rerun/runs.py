"""Running a page's command, unless its result folder is of the same command and code."""

import hashlib
import shlex
import subprocess
import sys
from pathlib import Path

_CODE = ("agents", "environment", "experiments", "docs/examples")
_MAIN = "from experiments.cli import main; main()"


def run_if_stale(root: Path, folder: str, command: list[str], workers: int | None) -> int:
    """The command's exit status. An experiment that was stopped goes on from its finished runs by itself."""
    stamp, made_by = root / "results" / f".{folder}.made-by", f"{shlex.join(command)}\n{_digest(root)}\n"
    if stamp.exists() and stamp.read_text(encoding="utf-8") == made_by and (root / "results" / folder).is_dir():
        return 0
    stamp.unlink(missing_ok=True)
    print(shlex.join(command), flush=True)
    sharing = ["--workers", str(workers)] if workers else []
    status = subprocess.run([sys.executable, "-c", _MAIN, *command[1:], *sharing], cwd=root).returncode
    if not status:
        stamp.write_text(made_by, encoding="utf-8")
    return status


def _digest(root: Path) -> str:
    files = sorted(path for name in _CODE for path in (root / name).rglob("*.*") if "__pycache__" not in path.parts)
    return hashlib.sha256(b"".join(path.read_bytes() for path in files if path.is_file())).hexdigest()
