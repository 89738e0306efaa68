"""The French catalogue: that it is whole, and that it translates sentences without harming what they quote."""

import ast
import re
from pathlib import Path
from string import Formatter

import jinja2
import pytest
from jinja2 import nodes

import tabasco
from tabasco.fitting.uncertainty import METHODS
from tabasco.management.assumptions import _KINDS
from tabasco.output.decisions import _VIEWS
from tabasco.report import labels, legends, rendering
from tabasco.report.language import language_named
from tabasco.results.checks import _CHECKS

PACKAGE = Path(tabasco.__file__).parent
FRENCH = language_named("fr")
ALL_FOR_READERS = ("results/checks/*.py", "results/summary.py", "*/caveats.py", "network/tree.py")
"""Every sentence in these files can reach a report. In the others, only those of a warning or of a reason can."""
NOT_IN_REPORTS = ("cli", "monitoring", "report", "api/trap.py", "results/validation.py", "results/checks/__init__.py")
NOT_IN_REPORTS += ("inputs/drafting", "inputs/unused_columns.py", "management/placement.py")
NOT_IN_REPORTS += ("salmon", "api/salmon", "inputs/salmon", "output/salmon.py")
OF_A_WARNING = re.compile(r"warn|caveat|problems\.add|^(advice|kind)$")
PASSED_OVER = re.compile(r"(query|refuse|require|_log\.\w+|filterwarnings)$")


def spaced(text):
    return text.replace("\u00a0", " ")


def test_each_translation_keeps_its_slots_its_tags_and_its_commands():
    def kept(text):
        slots = sorted(slot for _, slot, _, _ in Formatter().parse(text) if slot)
        return slots, sorted(re.findall(r"</?b>|<code>.*?</code>|`.*?`|\[\w+\]|\w+\.csv", text))

    assert [english for english, french in FRENCH.entries.items() if kept(english) != kept(french)] == []


def test_every_text_of_a_page_and_every_label_has_a_translation():
    wanted = {*legends.ALIASES.values(), *METHODS.values(), *(title for title, _ in _VIEWS.values())}
    for template in (PACKAGE / "report" / "templates").glob("*.html"):
        calls = jinja2.Environment().parse(template.read_text(encoding="utf-8")).find_all(nodes.Call)
        wanted |= {call.args[0].value for call in calls if getattr(call.node, "name", "") == "_"}
    wanted |= {text for pair in (labels.PARAMETERS | labels.ASSUMPTIONS).values() for text in pair}
    wanted |= {*labels.STATUSES.values(), *labels.CHECKS.values(), *labels.COVARIATES.values()}
    assert {"Survey sites", "Escapement"} < wanted
    assert wanted - set(FRENCH.entries) == set()
    assert (set(labels.CHECKS), set(_KINDS) - set(labels.ASSUMPTIONS)) == (set(_CHECKS), set())


def name_of(node):
    """Of a function that is defined or called, or of a variable that is given a value."""
    node = getattr(node, "func", None) or getattr(node, "target", None) or getattr(node, "targets", [node])[0]
    name = getattr(node, "name", None) or getattr(node, "attr", None) or getattr(node, "id", "")
    return f"{name_of(node.value)}.{name}" if isinstance(node, ast.Attribute) else name


def texts_for_readers(node, is_for_readers):
    """The fixed parts of the strings in some code. Docstrings, errors, logs and queries are passed over."""
    if isinstance(node, ast.Constant):
        if isinstance(node.value, str) and (is_for_readers or node.value.startswith(("it ", "its "))):
            yield node.value
        return
    name = name_of(node)
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if not (is_docstring or isinstance(node, ast.Raise) or PASSED_OVER.search(name)):
        for child in ast.iter_child_nodes(node):
            yield from texts_for_readers(child, is_for_readers or bool(OF_A_WARNING.search(name)))


def test_every_warning_in_the_source_has_a_translation():
    known = "\n".join(FRENCH.entries)
    lacking, seen = [], 0
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE)
        code = path.read_text(encoding="utf-8")
        is_all = any(map(name.match, ALL_FOR_READERS))
        may_warn = is_all or any(word in code for word in ("warn", "caveat", "problems.add", '"it ', '"its '))
        if may_warn and not name.as_posix().startswith(NOT_IN_REPORTS):
            for text in texts_for_readers(ast.parse(code), is_all):
                parts = [part.strip(" .,:%") for part in text.split(". ") if part.strip().count(" ") >= 2]
                lacking += [f"{name}: {part}" for part in parts if part not in known]
                seen += len(parts)
    assert seen > 300
    assert not lacking, "\n".join(["Add these to tabasco/report/languages/fr.toml:", *lacking])


@pytest.mark.parametrize(
    ("english", "french"),
    [
        (
            "1,204 of the reaches: cut off from the sea (1.5, dam, 1,2 and 1,201 more). "
            "They hold 3,310.5 km, and get no eels.",
            "Parmi les tronçons, 1 204 cas : sans lien avec la mer (1.5, dam, 1,2 et 1 201 de plus). "
            "Cela représente 3 310,5 km, qui ne reçoivent aucune anguille.",
        ),
        (
            "Left out: 12 because it repeats an earlier row, which counts; 3 because it has no date.",
            "Lignes écartées : 12 (doublon d’une ligne précédente, seule comptée) ; 3 (sans date).",
        ),
        (
            "Predicted ÷ caught is clearly not 1 for unit A (1.30), period 1990 to 1994 (0.70), "
            "catchment_km2 100 to 1,000 (2.10).",
            "Le rapport des captures prédites aux captures observées s’écarte nettement de 1 pour : unité A (1,30), "
            "période 1990 à 1994 (0,70), bassins versants de 100 à 1 000 km² (2,10).",
        ),
        ("No eel was caught in the unit {n}.", "Aucune anguille n’a été capturée dans l’unité {n}."),
        ("Words of an old release, 1.5. Give your own.", "Words of an old release, 1.5. Donnez les vôtres."),
    ],
)
def test_a_warning_is_translated_with_its_numbers_but_not_its_ids(english, french):
    assert spaced(FRENCH.message(english)) == french
    assert FRENCH.untranslated(english) == re.findall(r"^Words.*5\.", english)
    assert language_named("en").message(english) == english


def test_a_parameter_gets_its_label_and_unit_and_a_name_that_is_not_known_stays():
    english = language_named("en")
    assert labels.labelled("sigma_km[0-150]", labels.PARAMETERS, english) == (
        "Distance that eels spread upstream: 0-150",
        "km",
    )
    assert labels.labelled("shade[3]", labels.PARAMETERS, FRENCH) == ("shade[3]", "")
    assert labels.labelled("passability_type[dam]", labels.PARAMETERS, FRENCH)[0].endswith("barrage")
    assert labels.labelled("passability[dam]", labels.PARAMETERS, FRENCH)[0].endswith("dam")  # an obstacle's id


def test_a_page_says_when_a_warning_stays_in_english_and_shows_a_command_as_code():
    def listed(warning):
        return str(rendering._environment(FRENCH).get_template("parts.html").module.warning_list([warning]))

    assert (
        listed("Only `tabasco bayes` uses it.").strip()
        == "<ul><li>Seul <code>tabasco bayes</code> l’utilise.</li></ul>"
    )
    assert re.search("<li>An &lt;old&gt; one.</li>.*laissés en anglais", listed("An <old> one."), re.DOTALL)


def test_an_unknown_language_is_refused_before_any_work(cli, tmp_path):
    outcome = cli("run", tmp_path / "absent.toml", "--out", tmp_path / "out", "--language", "french")
    assert (outcome.status, "Give en or fr" in outcome.err) == (2, True)
