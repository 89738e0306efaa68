"""Every public name is documented, and its examples give the output that they show."""

import contextlib
import doctest
import inspect
import re
from functools import cached_property

import pytest

import tabasco
from tabasco import report
from tabasco.api.design import Design
from tabasco.api.init import Draft
from tabasco.api.management import Plan
from tabasco.api.power import Power
from tabasco.api.removal import Removal
from tabasco.api.scenario import Scenario
from tabasco.api.validation import Validation

INTERNAL = {"Network.locate", "Network.pieces"}  # inherited from the network that the model works on
EXPORTED = {name: getattr(module, name) for module in (tabasco, report) for name in module.__all__}
ERRORS = {name: value for name, value in EXPORTED.items() if inspect.isclass(value) and issubclass(value, Exception)}
RETURNED = {kind.__name__: kind for kind in (Design, Draft, Plan, Power, Removal, Scenario, Validation)}


def public_objects():
    """Functions, classes, and the methods and properties of those classes."""
    for name, value in (EXPORTED | RETURNED).items():
        if name in ERRORS:
            continue
        yield name, value
        for member in dir(value) if inspect.isclass(value) else []:
            if member.startswith("_") or f"{name}.{member}" in INTERNAL:
                continue
            if value is tabasco.Ensemble and member not in vars(value):
                continue
            found = getattr(value, member)
            if isinstance(found, property):
                yield f"{name}.{member}", found.fget
            elif isinstance(found, cached_property):
                yield f"{name}.{member}", found.func
            elif inspect.isfunction(found) or inspect.ismethod(found):
                yield f"{name}.{member}", found


PUBLIC = dict(public_objects())
ON_SALMON = [name for name in PUBLIC if "salmon" in name.lower()]  # tests/salmon/test_fitted.py runs their examples


def docstring(value):
    """Its own, and never one that it inherits."""
    return inspect.cleandoc(value.__doc__ or "")


def sections(value):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", docstring(value), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(value, *headings):
    """The type of each name that has a description under one of these headings."""
    text = "\n".join(sections(value).get(heading, "") for heading in headings)
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : (.*))?\n    \S", text, flags=re.MULTILINE)
    return {name: kind for names, kind in entries for name in names.split(", ")}


def run_examples(name, value, names):
    """Fail with doctest's own report, or return the names that the examples leave behind."""
    examples = doctest.DocTestParser().get_doctest(docstring(value), names, name, None, 0)
    failures = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(examples, out=failures.append, clear_globs=False)
    assert not failures, "".join(failures)
    assert any(example.want for example in examples.examples), f"{name} has no example that shows its output"
    return examples.globs


@pytest.fixture(scope="module")
def ready(tmp_path_factory):
    """A folder, and the objects that the package's docstring makes in it."""
    folder = tmp_path_factory.mktemp("examples")
    with contextlib.chdir(folder):
        return folder, run_examples("tabasco", tabasco, {})


def test_members_of_every_kind_are_found():
    kinds = {"load", "plot_stock", "Plan", "Fit.stock", "Fit.years", "Fit.network", "Study.from_file"}
    assert kinds | {"Network.from_networkx", "Network.basins"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_a_sentence_its_parameters_what_it_returns_and_an_example(name):
    value = PUBLIC[name]
    assert re.fullmatch(r"[A-Z].+ .+\.", docstring(value).partition("\n")[0])
    assert ">>>" in sections(value).get("Examples", "")

    signature = inspect.signature(value)
    parameters = {key: each for key, each in signature.parameters.items() if key != "self"}
    entries = described(value, "Parameters") or described(value, "Attributes")
    assert set(entries) == set(parameters)
    for key, parameter in parameters.items():
        if parameter.default is None:
            assert entries[key].endswith("optional")
        elif parameter.default is not parameter.empty:
            assert entries[key].replace('"', "'").endswith(f"default {parameter.default!r}")
    if not inspect.isclass(value):
        assert ("Returns" in sections(value)) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", ["study", "fit", "management", "scenario", "trap", "design", "fit.network"])
def test_the_attributes_that_an_object_is_given_are_described(name, ready):
    _, objects = ready
    value = eval(name, dict(objects))
    kind = type(value)
    given = {key for key in vars(value) if not key.startswith("_") and not hasattr(kind, key)}
    assert given == set(described(kind, "Attributes"))


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_is_described_and_the_package_shows_how_to_catch_it(name):
    assert docstring(ERRORS[name]).endswith(".")
    assert f"tabasco.{name}" in sections(tabasco)["Examples"]


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ON_SALMON])
def test_the_examples_give_what_they_show(name, ready):
    folder, objects = ready
    with contextlib.chdir(folder):
        run_examples(name, PUBLIC[name], objects)
