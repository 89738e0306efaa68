from tabasco.cli.options import Language, OutFolder, StudyFile, Year
from tabasco.cli.outcome import conclude
from tabasco.report import background


def run(study: StudyFile, out: OutFolder, year: Year = None, language: Language = "en") -> None:
    """Fit a study to its surveys, and write the results."""
    background.start()
    from tabasco import Study

    conclude(Study.from_file(study).fit(), out, year, language)
