"""python -m docs.rerun [EXPERIMENT]... [--workers N] [--no-runs]"""

import argparse
import sys
from pathlib import Path

from docs.rerun.pages import commands, pages, rewrite
from docs.rerun.runs import run_if_stale


def main(root: Path, arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m docs.rerun", description=sys.modules["docs.rerun"].__doc__)
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help="Only these pages. All if left out.")
    parser.add_argument("--workers", type=int, help="Processes that share an experiment's runs.")
    parser.add_argument("--no-runs", action="store_true", help="Write from the results as they are.")
    options, known = parser.parse_args(arguments), pages(root)
    if unknown := set(options.names) - known.keys():
        parser.error(f"no page for {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
    failed = {}
    for name in options.names or known:
        for folder, command in ({} if options.no_runs else commands(known[name][0])).items():
            # One missing data file must not cost the hours of all later pages.
            if status := run_if_stale(root, folder, command, options.workers):
                failed[name] = status
        for page in [] if name in failed else known[name]:
            verdict = "changed, so read its text again" if rewrite(root, page) else "as it was"
            print(f"{page.relative_to(root)}: {verdict}", flush=True)
    if failed:
        print(f"A command failed, so these pages were not written: {', '.join(failed)}.", file=sys.stderr)
        sys.exit(max(failed.values(), key=abs))


if __name__ == "__main__":
    main(Path(__file__).parents[2], sys.argv[1:])
