from typing import Annotated

import typer

from tabasco.cli.opening import fit_at, language_of, year_of
from tabasco.cli.options import Fitted, OutFolder, SameLanguage, Seed, Year
from tabasco.cli.outcome import conclude


def bayes(
    results: Fitted,
    out: OutFolder,
    draws: Annotated[int, typer.Option(help="Draws kept from each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(help="Draws that tune each chain.")] = 500,
    chains: Annotated[int, typer.Option(help="The number of independent chains of draws.")] = 2,
    year: Year = None,
    seed: Seed = 0,
    language: SameLanguage = None,
) -> None:
    """Make a Bayesian fit, with the study's [priors], by the No-U-Turn sampler."""
    fit = fit_at(results)
    year = year_of(fit, year)
    conclude(fit.bayes(draws=draws, warmup=warmup, chains=chains, seed=seed), out, year, language_of(results, language))
