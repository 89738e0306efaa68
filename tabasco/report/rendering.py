"""What the HTML pages share."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from tabasco.common.digits import three_digits


def encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _figure(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return f"{value:,}"
    if pd.isna(value):
        return "–"
    return three_digits(value, ",")


def _percent(share: float) -> str:
    return "–" if pd.isna(share) else f"{share:.0%}"


def write_page(template: str, path: Path, pictures: Mapping[str, bytes], **values: Any) -> None:
    """`pictures` holds PNG files, which go into the page itself."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tabasco.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"figure": _figure, "percent": _percent}
    sources = {name: "data:image/png;base64," + encoded(content) for name, content in pictures.items()}
    path.write_text(environment.get_template(template).render(pictures=sources, **values), encoding="utf-8")
