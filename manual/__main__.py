"""Build the site into `build/site`, with no network. Any broken link, anchor or picture fails the build."""

import argparse
import sys
from pathlib import Path

from manual import ROOT, notebooks
from manual.site import build

parser = argparse.ArgumentParser(prog="python -m manual", description=__doc__)
parser.add_argument("--out", type=Path, default=ROOT / "build" / "site", help="The folder to write.")
parser.add_argument("--no-run", action="store_true", help="Run no notebook. Outputs that the tests kept are shown.")
arguments = parser.parse_args()

if not arguments.no_run:
    notebooks.run_outdated()
if faults := build(arguments.out):
    sys.exit("\n".join(faults))
print(f"Open {arguments.out / 'index.html'}")
