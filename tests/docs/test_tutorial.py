"""The tutorial's commands and code run as printed, and give what the page shows."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NUMBER = r"(?<![\w.])-?\d[\d,]*\.?\d*(?!\w)"


def is_among(line, text):
    """Numbers may differ a little between processors, and so may the widths of a table's columns."""

    def words(line):
        return re.sub(NUMBER, "#", line).split()

    def numbers(line):
        return [float(number.replace(",", "")) for number in re.findall(NUMBER, line)]

    alike = [other for other in text.splitlines() if words(other) == words(line)]
    return any(numbers(other) == pytest.approx(numbers(line), rel=0.1) for other in alike)


def test_the_tutorial_runs_as_printed(cli, capsys, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for file in re.findall(r"\]\(\.\./(data/tutorial/.+?)\)", page):
        shutil.copy(ROOT / file, tmp_path)
    monkeypatch.chdir(tmp_path)
    printed, names, commands = "", {}, []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            program, *arguments = shlex.split(block)
            outcome = cli(*arguments)
            assert (program, outcome.status) == ("tabasco", 0), outcome.err
            printed = outcome.out
            commands.append(arguments[0])
        elif language == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        elif language == "toml" or not commands:  # a part of a file
            files = [*tmp_path.glob("*.csv"), *tmp_path.glob("*.toml")]
            assert any(set(block.splitlines()) <= set(file.read_text("utf-8").splitlines()) for file in files), block
        else:
            assert [line for line in block.splitlines() if not is_among(line, printed)] == [], printed
    assert commands == ["init", "check", "run", "rank"]
    assert names["fit"].summary()["model"]["preset"] == "recommended"
    assert all(Path(file).exists() for file in ("density.png", "results/report.html", "results/results.qgz"))
