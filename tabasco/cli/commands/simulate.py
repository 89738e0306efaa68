from tabasco.cli.options import OutFolder, StudyFile, Year
from tabasco.cli.outcome import conclude
from tabasco.report import background


def simulate(study: StudyFile, out: OutFolder, year: Year = None) -> None:
    """Write the results that given parameters lead to."""
    background.start()
    from tabasco import Study

    conclude(Study.from_file(study).simulate(), out, year)
