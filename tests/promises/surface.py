"""Everything that a user's program may rely on, as lines of text.

`released.txt` holds the lines of every release. After a release, add its new ones with
`python -m tests.promises.surface`. That never takes a line out, and nor should anyone.
"""

import inspect
import json
import re
import tempfile
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import pandas as pd
import pyogrio

import tabasco
from tabasco import report
from tabasco.cli import main

RELEASED = Path(__file__).with_name("released.txt")
FORMAT_2 = Path(__file__).with_name("format_2")


def arguments(name, function):
    """A program depends on each argument's name, place and default, and on no other being required."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"python {name} requires ({', '.join(required)})"
    for place, parameter in enumerate(parameters):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name} takes {parameter.name} in place {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name} takes {parameter.name}{default}"


def members(name, value):
    for member in dir(value):
        if not member.startswith("_") and not (isinstance(value, tuple) and member in dir(tuple)):
            yield f"python {name}.{member}"
            if inspect.isroutine(inspect.getattr_static(value, member)) and callable(found := getattr(value, member)):
                yield from arguments(f"{name}.{member}", found)
    for place, field in enumerate(getattr(value, "_fields", ())):
        yield f"python {name} unpacks {field} in place {place}"


def run(*command):
    printed = StringIO()
    with redirect_stdout(printed), suppress(SystemExit):
        main([str(part) for part in command])
    return printed.getvalue()


def commands():
    for command in re.findall(r"^  (\w+)  ", run("--help").partition("Commands:")[2], re.MULTILINE):
        yield f"command {command}"
        for flag in re.findall(r"^  (--[\w-]+)", run(command, "--help"), re.MULTILINE):
            yield f"command {command} {flag}"


def files(folder):
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.is_dir() or "/model/" in name:
            continue
        yield f"file {name}"
        columns = []
        if path.suffix == ".csv":
            columns = list(pd.read_csv(path, nrows=0))
        elif path.suffix == ".json":
            content = json.loads(path.read_text(encoding="utf-8"))
            nested = [f"{key}.{inner}" for key in content if isinstance(content[key], dict) for inner in content[key]]
            columns = [*content, *nested]
        elif path.suffix == ".gpkg":
            layers = [layer for layer, _ in pyogrio.list_layers(path) if layer != "layer_styles"]
            columns = [f"{layer}.{field}" for layer in layers for field in pyogrio.read_info(path, layer)["fields"]]
        if path.name != "correlation.csv":
            yield from (f"file {name} has {column}" for column in columns)


def outputs(folder):
    """Write every kind of output, and use every kind of object."""
    inputs, out = FORMAT_2 / "study", folder / "out"
    fit = tabasco.load(FORMAT_2 / "fitted")
    fit.save(out / "run")
    options = ["--file", inputs / "scenarios.toml", "--draws", 3]
    run("check", inputs / "study.toml", "--out", out / "check.gpkg")
    run("predict", out / "run", "--surveys", inputs / "surveys.csv", "--out", out / "predict.csv")
    run("export", out / "run", "--format", "csv", "--out", out / "export")
    run("escapement", out / "run", *options, "--out", out / "escapement")
    run("scenario", out / "run", *options, "--name", "works", "--out", out / "scenario")
    run("rank", out / "run", *options, "--out", out / "rank")
    run("plan", out / "run", *options, "--budget", 5, "--out", out / "plan")
    run("decide", out / "run", *options, "--out", out / "decide")
    run("removal", inputs / "surveys.csv", "--out", out / "removal.csv")

    study = tabasco.Study.from_file(tabasco.write_demo(folder / "demo"))
    small = study.fit()
    validation = small.cross_validate(folds=2)
    validation.save(out / "validate")
    counts = pd.DataFrame({"year": [1, 2, 3, 4], "caught": 300, "marked": 100, "recaptured": [40, 50, 45, 55]})
    trap = tabasco.Trap(counts.assign(year=counts.year + 2000), draws=50)
    trap.save(out / "trap")
    yield from files(out)

    management = tabasco.Management(fit, draws=0)
    objects = {
        "Study": study,
        "Fit": fit,
        "Network": fit.network,
        "Management": management,
        "Trap": trap,
        "Workers": tabasco.Workers(),
        "validation": validation,
        "scenario": management.scenario(),
        "plan": management.plan(0),
        "removal()": tabasco.removal(inputs / "surveys.csv"),
    }
    for name, value in objects.items():
        yield from members(name, value)
    tables = {
        "Fit.counts": fit.counts,
        "Fit.optima": small.search(1).optima(),
        "Fit.predict": fit.predict(inputs / "surveys.csv"),
        "Fit.profile": small.profile("passability"),
        "Fit.residuals": fit.residuals(),
        "Fit.sanity": fit.sanity(),
        "Fit.simulate_surveys": fit.simulate_surveys(0, sites=5),
        "Management.passing": management.passing(1),
        "compare": tabasco.compare({"only": small}, folds=2),
    }
    for name, table in tables.items():
        yield from (f"table {name} has {column}" for column in table)


def keys():
    """Each file's keys are read from the errors that list them, so this does not depend on where they are defined."""

    def listed(use):
        try:
            use({"?": 0})
        except tabasco.InputError as error:
            return re.search(r"Known: (.*)\.", str(error))[1].removesuffix(", …").split(", ")

    fit = tabasco.load(FORMAT_2 / "fitted")
    management = tabasco.Management(fit, draws=2)
    tables = {
        "network": tabasco.Study,
        "obstacles": lambda given: tabasco.Study("rivers", given),
        "surveys": lambda given: tabasco.Study("rivers", None, given),
        "parameters": lambda given: tabasco.Study("rivers", parameters={"sigma_km": given}),
        "priors": lambda given: tabasco.Study("rivers", priors={"sigma_km": given}),
        "assumptions": lambda given: tabasco.Management(fit, given),
        "assumptions.rate": lambda given: tabasco.Management(fit, {"b0_kg": given}),
        "plants": lambda given: tabasco.Management(fit, plants=given),
        "scenario": management.scenario,
        "scenario.build": lambda given: management.scenario(build=[given]),
        "utility": lambda given: management.compare({"a": {}, "b": {}}, given),
    }
    for name, use in tables.items():
        yield from (f"key [{name}] {key}" for key in listed(use))
    yield from (f"key [model] {key}" for key in fit.summary()["model"])
    yield from (f"parameter {name}" for name in fit.tidy().name)


def surface(folder):
    lines = {*commands(), *keys(), *outputs(folder)}
    for module in (tabasco, report):
        for name in module.__all__:
            lines.add(f"python {module.__name__}.{name}")
            if not name.endswith("Error") and name not in ("Fit", "Network"):  # users are given those, not asked
                lines.update(arguments(name, getattr(module, name)))
    return lines


def released():
    return set(RELEASED.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        RELEASED.write_text("\n".join(sorted(released() | surface(Path(temporary)))) + "\n", encoding="utf-8")
