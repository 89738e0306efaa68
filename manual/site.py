"""Gather the pages in a tree like the repository's, so that one link works in both, and give it to Sphinx."""

import io
import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from sphinx.application import Sphinx
from sphinx.util.console import strip_escape_sequences
from sphinx.util.docutils import docutils_namespace, patch_docutils

from manual import ROOT, commands, notebooks, python_api, settings

_HERE = Path(__file__).parent
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_MADE_HERE = re.compile(r"<!-- generated: (\w+) -->")


def build(out: Path) -> list[str]:
    """Returns the faults that were found."""
    with tempfile.TemporaryDirectory() as temporary:
        source = Path(temporary).resolve() / "source"
        faults = _gather(source)
        return faults + render(source, out)


def render(source: Path, out: Path) -> list[str]:
    if (out / ".buildinfo").exists():  # an earlier site, whose pages may no longer all exist
        shutil.rmtree(out)
    warnings = io.StringIO()
    with patch_docutils(_HERE), docutils_namespace():
        Sphinx(source, _HERE, out, source.with_name("parsed"), "html", status=None, warning=warnings).build()
    return strip_escape_sequences(warnings.getvalue()).replace(f"{source}/", "").splitlines()


def _gather(source: Path) -> list[str]:
    meanings = settings.Meanings()
    generated = {
        "commands": commands.page(),
        "python": python_api.page(),
        "settings": settings.keys_page(meanings),
        "parameters": settings.parameters_page(meanings),
    }
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        text = _MADE_HERE.sub(lambda marker: generated[marker[1]], page.read_text(encoding="utf-8"))
        text = _with_links_followed(text, page, source)
        if page == ROOT / "README.md":
            page, text = ROOT / "index.md", f"{text}\n{(_HERE / 'contents.md').read_text(encoding='utf-8')}"
        _staged(page, source).write_text(text, encoding="utf-8")
    for path in notebooks.PATHS:
        nbformat.write(notebooks.with_outputs(path), _staged(path, source))
    faults = [f"{name} has no meaning in manual/meanings.toml. Add a line for it." for name in meanings.lacking]
    return faults + [f"{name} has no label in tabasco/report/labels.py. Add one." for name in meanings.unlabelled]


def _staged(path: Path, source: Path) -> Path:
    target = source / path.relative_to(ROOT)
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _with_links_followed(text: str, page: Path, source: Path) -> str:
    """A file that is no page is copied, to be shown or downloaded. A folder gets a page that lists its files."""

    def follow(link: re.Match[str]) -> str:
        target = (page.parent / link[0]).resolve()
        if not target.exists() or not target.is_relative_to(ROOT):
            return link[0]  # Sphinx will report it
        if target == ROOT / "README.md":
            return link[0].replace("README.md", "index.md")
        if target.is_dir():
            _list_folder(target, source)
            return f"{link[0].rstrip('/')}/index.md"
        if target.suffix not in (".md", ".ipynb"):
            shutil.copy(target, _staged(target, source))
        return link[0]

    return _LINK.sub(follow, text)


def _list_folder(folder: Path, source: Path) -> None:
    lines = ["---", "orphan: true", "---", f"# The files of `{folder.relative_to(ROOT).as_posix()}`", ""]
    for file in sorted(folder.iterdir()):
        if file.is_file() and file.suffix not in (".md", ".ipynb"):
            shutil.copy(file, _staged(file, source))
            lines.append(f"- [`{file.name}`]({file.name})")
    _staged(folder / "index.md", source).write_text("\n".join(lines), encoding="utf-8")
