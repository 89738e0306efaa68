from tabasco.cli import terminal
from tabasco.cli.opening import fit_at
from tabasco.cli.options import Fitted, OutTable
from tabasco.cli.outcome import require_converged, write_table


def sanity(results: Fitted, out: OutTable = None) -> None:
    """List every check of a fit, and what to try where one fails."""
    fit = fit_at(results)
    checks = fit.sanity()
    write_table(checks, out)
    for row in checks.itertuples():
        terminal.say(f"{'passed' if row.passed else 'FAILED'}  {row.check}: {row.finding} {row.advice}".strip())
    if checks.empty:
        terminal.say("A simulation estimates nothing, so there is nothing to check.")
    require_converged(fit)
