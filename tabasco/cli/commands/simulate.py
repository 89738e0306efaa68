from tabasco.cli.options import Language, OutFolder, StudyFile, Year
from tabasco.cli.outcome import conclude
from tabasco.report import background


def simulate(study: StudyFile, out: OutFolder, year: Year = None, language: Language = "en") -> None:
    """Write the results that given parameters lead to."""
    background.start()
    from tabasco import Study

    conclude(Study.from_file(study).simulate(), out, year, language)
