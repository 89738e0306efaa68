"""Several rival models of one study, taken together."""

import pandas as pd

from tabasco.api.fit import Fit
from tabasco.common.arguments import as_word
from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.results.ensemble import EnsembleFit


class Ensemble(Fit):
    """An ensemble is a fit whose estimates and intervals span several rival models.

    Get one from `Study.ensemble` or `tabasco.load`. It has the tables and plots of a `Fit`, and `Management` takes it
    as it takes one. An estimate is the weighted mean of the members', and an interval holds the middle 95% of their
    mixture. What only one model can have, such as parameters and an AIC, is that of the first member with any weight.
    To profile or to resample, take one `member`.

    Parameters
    ----------
    fitted : EnsembleFit
        The package's own record of the ensemble. Users do not make one.

    Examples
    --------
    >>> ensemble
    <Ensemble of 2 models: 900 surveys, 1966 reaches>
    """

    _fitted: EnsembleFit

    def __repr__(self) -> str:
        model = self._fitted.model
        size = f"{len(model.surveys)} surveys, {len(model.network.reaches)} reaches"
        return f"<Ensemble of {len(self._fitted.members)} models: {size}>"

    def scores(self) -> pd.DataFrame:
        """Give each model that was tried, with its weight and its score on the surveys left out.

        Returns
        -------
        DataFrame
            A row for each `member`, and a last one for the `ensemble` itself.

            - `weight`: its share in every figure. One that predicts clearly worse, or did not converge, has none.
            - `log_score`, `predicted_over_caught`: as in `Validation.scores`.
            - `score_gap`, `score_gap_se`: its score less the best member's, and the standard error of that.
            - `scored`: the surveys that every member could predict.
            - `converged`, `failed_folds`: whether its fit converged, and how many of its refits did not.

        Examples
        --------
        >>> ensemble.scores()[["member", "weight"]]
              member  weight
        0   as given     0.5
        1    by area     0.5
        2   ensemble     1.0
        """
        return self._fitted.trial.scores.copy()

    def members(self) -> pd.DataFrame:
        """Give the stock by each model that converged, in the river as it was surveyed.

        Returns
        -------
        DataFrame
            A row for each `member`, `year` and `unit`, with the member's `weight`, and its `eels`, `lower` and `upper`.

        Examples
        --------
        >>> ensemble.members().query("year == 2023 and unit == 'all'").member.tolist()
        ['as given', 'by area']
        """
        return self._fitted.trial.stocks.copy()

    def member(self, name: str) -> Fit:
        """Take one member on its own.

        Parameters
        ----------
        name : str
            That of a member with some weight. The others are not kept.

        Returns
        -------
        Fit

        Examples
        --------
        >>> ensemble.member("as given")
        <Fit, converged: gaussian engine, 900 surveys, 1966 reaches>
        """
        fits = self._fitted.fits
        if as_word(name, "name") not in fits:
            raise InputError(f"No member with any weight is called '{name}'. {suggestion(name, fits)}")
        return Fit(fits[name])

    def doubt(self, year: int | None = None) -> pd.DataFrame:
        """Say how much of the doubt in the stock comes from the surveys, the model and the assumptions, and where.

        The only assumption in the rivers' stock is the efficiency of the surveys. `Management.doubt` has the others.

        Parameters
        ----------
        year : int, optional
            One of the ensemble's years. By default, the last.

        Returns
        -------
        DataFrame
            A row for each unit, for `all`, for each size of river, and for the ten basins that are most in doubt.

            - `by`, `group`: which rivers. `by` is `unit`, `catchment_km2` or `basin`.
            - `eels`, `log_sd`: their stock, and the standard deviation of its logarithm.
            - `share_from_surveys`, `share_from_model`, `share_from_assumptions`: of that variance. They add up to 1.

        Examples
        --------
        >>> shares = ensemble.doubt().query("group == 'all'").filter(like="share_from")
        >>> shares.sum(axis=1).round(6).item()
        1.0
        """
        return self._fitted.sources_of_doubt(self._fitted.year(year)).copy()
