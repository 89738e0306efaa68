"""Pack the plugin as the zip that QGIS installs: `python qgis_plugin/pack.py dist/tabasco_qgis.zip`."""

import re
import sys
import zipfile
from pathlib import Path

NAME = "tabasco_qgis"
"""Of the plugin's folder in QGIS. It is not `tabasco`, so that it can never hide the package."""


def pack(target: Path) -> None:
    """The plugin takes the version of the package beside it."""
    folder = Path(__file__).parent
    package = (folder.parent / "tabasco" / "__init__.py").read_text(encoding="utf-8")
    (version,) = re.findall(r'^__version__ = "(.+)"', package, re.MULTILINE)
    metadata = (folder / "metadata.txt").read_text(encoding="utf-8")
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{NAME}/metadata.txt", re.sub("(?m)^version=.*", f"version={version}", metadata))
        for file in sorted(folder.glob("*.py")):
            if file.name != Path(__file__).name:
                archive.write(file, f"{NAME}/{file.name}")


if __name__ == "__main__":
    pack(Path(sys.argv[1]))
