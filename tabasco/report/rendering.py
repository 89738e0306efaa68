"""What the HTML pages share."""

import base64
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from tabasco.common.digits import three_digits
from tabasco.numerics.normal import Z95
from tabasco.report import labels
from tabasco.report.language import Language


def encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _figure(language: Language, value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return "–"
    text = f"{value:,}" if isinstance(value, int) else three_digits(value + 0.0, ",")  # which turns −0 into 0
    return language.number(re.sub("^-", "−", text))


def _percent(language: Language, share: float) -> str:
    return "–" if pd.isna(share) else language.number(f"{share:.0%}")


def _span(language: Language, lower: float, upper: float) -> str:
    if pd.isna(lower) or pd.isna(upper):
        return "–"
    return language("{n} to {n2}", n=_figure(language, lower), n2=_figure(language, upper))


def _factor(log_sd: float) -> float:
    """From a figure to either end of its 95% interval."""
    return round(float(np.exp(Z95 * log_sd)), 1)


def _told(language: Language, message: str) -> Markup:
    """A warning or a finding. What it has in backticks is a command."""
    return Markup(re.sub(r"`(tabasco \w+)`", r"<code>\1</code>", str(escape(language.message(message)))))


def _said(language: Language, english: str, **slots: Any) -> Markup:
    """The template's own text may hold tags. What fills its slots is escaped."""
    return Markup(language(english)).format(**slots)


@cache
def _environment(language: Language) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tabasco.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    filters: dict[str, Callable[..., str]] = {"figure": _figure, "percent": _percent, "span": _span, "told": _told}
    environment.filters |= {name: partial(function, language) for name, function in filters.items()}
    environment.filters |= {"factor": _factor, "untranslated": language.untranslated}
    environment.tests["known"] = pd.notna
    environment.globals |= {"_": partial(_said, language), "language": language, "labels": labels}
    return environment


def rendered(template: str, language: Language, **values: Any) -> str:
    return _environment(language).get_template(template).render(**values)


def write_page(template: str, path: Path, language: Language, pictures: Mapping[str, bytes], **values: Any) -> None:
    """`pictures` holds PNG files, which go into the page itself."""
    sources = {name: "data:image/png;base64," + encoded(content) for name, content in pictures.items()}
    path.write_text(rendered(template, language, pictures=sources, **values), encoding="utf-8")
