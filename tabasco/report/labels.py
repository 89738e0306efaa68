"""Plain names for parameters, assumptions and checks. The reports and the manual's reference both use these."""

from collections.abc import Mapping

from tabasco.report.language import Language

_LOG = "log scale"
_SHARE = "0 to 1"

PARAMETERS = {
    "log_recruitment": ("Eels that enter a basin", "ln(eels per km²)"),
    "recruitment_trend": ("Trend in recruitment", "log scale, a year"),
    "recruitment_sd": ("Size of lasting changes in recruitment", _LOG),
    "year_sd": ("Size of good and bad years", _LOG),
    "index_exponent": ("Response to the recruitment index", "exponent"),
    "unit_effect": ("Recruitment relative to the reference unit", _LOG),
    "unit_effect_sd": ("Differences in recruitment between units", _LOG),
    "unit_trend_sd": ("Differences in trend between units", "log scale, a year"),
    "unit_walk_sd": ("Size of a unit's own lasting changes", _LOG),
    "unit_year_sd": ("Size of a unit's own good and bad years", _LOG),
    "basin_trend_sd": ("Differences in trend between basins", "log scale, a decade"),
    "inland_trend_sd": ("Differences in trend between coast and inland", "log scale, a decade"),
    "catchment_exponent": ("Growth of recruitment with a basin's area", "exponent"),
    "sigma_km": ("Distance that eels spread upstream", "km"),
    "drain_ratio": ("Length of the river ÷ the distance that eels spread", "ratio"),
    "advection_km": ("Shift of the eels upstream", "km"),
    "confluence_exponent": ("Preference for the larger branch", "exponent"),
    "width_exponent": ("Effect of the river's width on the distance spread", "exponent"),
    "spread": ("Effect on the distance spread", "log scale, per unit of the column"),
    "unit_spread": ("Distance spread, relative to the usual", _LOG),
    "unit_spread_sd": ("Differences between units in the distance spread", _LOG),
    "class_spread_sd": ("Differences between size classes in the distance spread", _LOG),
    "class_effect": ("Recruits relative to the commonest size class", _LOG),
    "steps": ("Steps that each eel takes", "steps"),
    "upstream_probability": ("Chance that a move is upstream", _SHARE),
    "stay_intercept": ("Tendency to stay in place, at the sea", "logit"),
    "stay_slope": ("Change in that tendency towards the source", "logit"),
    "passability": ("Passability of an obstacle", _SHARE),
    "passability_typical": ("Passability of an obstacle of typical height", _SHARE),
    "passability_height": ("Effect of height on passability", "logit"),
    "passability_unknown_height": ("Effect of an unknown height on passability", "logit"),
    "passability_type": ("Effect of an obstacle's type on passability", "logit"),
    "passability_fish_pass": ("Effect of a fish pass on passability", "logit"),
    "passability_eel_pass": ("Effect of an eel pass on passability", "logit"),
    "passability_effect": ("Effect on passability", "logit, per unit of the column"),
    "habitat": ("Effect on density", "log scale, per unit of the column"),
    "trend": ("Effect on the yearly trend", "log scale, per unit of the column"),
    "curve_sd": ("Curvature of the effects of habitat", _LOG),
    "smooth_sd": ("Unexplained differences between regions", _LOG),
    "branch_sd": ("Unexplained differences between tributaries", _LOG),
    "field_sd": ("Unexplained differences between stretches of river", _LOG),
    "field_range_km": ("Distance over which stretches of river are alike", "km"),
    "crowding_bend": ("Strength of crowding", "exponent"),
    "crowding_ceiling": ("Density at which crowding sets in", "eels per m²"),
    "catchability": ("Catch relative to the reference protocol", "ratio"),
    "catchability_width": ("Effect of the river's width on a protocol's catch", "exponent"),
    "efficiency": ("Share of the eels that a survey catches", _SHARE),
    "site_sd": ("Differences between sites within a reach", "ratio"),
    "nb_size": ("Steadiness of the catches", "no unit"),
    "nb_size_exponent": ("Growth of that steadiness with the catch", "exponent"),
    "observation_sd": ("Scatter of the catches", _LOG),
    "presence_intercept": ("Chance of a catch where one eel is expected", "logit"),
    "presence_slope": ("Growth of that chance with the eels expected", "logit"),
}
"""A label and a unit for each family."""

ASSUMPTIONS = {
    "silvering_rate": ("Share of the eels that turn silver", "0 to 1, a year"),
    "silver_weight_kg": ("Weight of a silver eel", "kg"),
    "blocked_mortality": ("Share of the stopped eels that die", _SHARE),
    "turbine_share": ("Share of the silver eels that enter a plant's turbines", _SHARE),
    "turbine_mortality": ("Share of the eels in a turbine that it kills", _SHARE),
    "turbine_length_mm": ("Length of the eels that this mortality is for", "mm"),
    "safe_rack_mm": ("Widest gap of a rack that keeps every eel out", "mm"),
    "glass_fishing": ("Share of the glass eels that are fished", _SHARE),
    "yellow_fishing": ("Share of the yellow eels that are fished", _SHARE),
    "silver_fishing": ("Share of the silver eels that are fished", _SHARE),
    "stocked_share": ("Share of the eels that come from stocking", _SHARE),
    "pass_efficiency": ("Share of the stopped eels that a new pass lets up", _SHARE),
    "screen_efficiency": ("Share of the deaths that a new screen prevents", _SHARE),
    "b0_kg": ("Pristine escapement, B0", "kg a year"),
    "b0_years": ("Period that stands in for B0", "years"),
    "no_turbines": ("Units that have no turbine", "no unit"),
    "still_water_density": ("Density in still water ÷ that in the river", "ratio"),
    "silvering_spread": ("Differences in silvering between basins", _LOG),
    "eel_weight_kg": ("Weight of a young eel", "kg"),
    "silver_per_eel": ("Share of the young eels that would turn silver", _SHARE),
    "years_to_silver": ("Time that a young eel takes to turn silver", "years"),
}

STATUSES = {
    "ok": "estimated",
    "fixed": "given, not estimated",
    "at_bound": "at its bound",
    "unidentified": "not determined",
}

CHECKS = {
    "gradient": "Convergence",
    "members": "The rival models",
    "r_hat": "Mixing of the chains",
    "divergences": "Divergent draws",
    "reference protocol": "Reference protocol",
    "hessian": "Shape of the optimum",
    "bounds": "Parameters at a bound",
    "flat directions": "Undetermined parameters",
    "correlations": "Correlated estimates",
    "no eels": "Units and years without eels",
    "stock intervals": "Intervals of the stock",
    "catches": "Enough catches",
    "predicted against caught": "Total catch",
    "groups of surveys": "Catch by group",
    "repeat visits": "Repeat visits",
    "unit trends": "Trends of the units",
    "yearly variation": "Variation between years",
    "protocols": "Overlap of the protocols",
    "unsurveyed rivers": "Kinds of river without surveys",
    "unsurveyed basins": "Basins without surveys",
    "rare sizes": "Size classes that were seldom caught",
    "optima": "Other optima",
    "refits": "Bootstrap refits",
}

COVARIATES = {
    "log(catchment_km2)": "the logarithm of the catchment in km²",
    "sqrt(sea_distance_km)": "the square root of the distance to the sea in km",
    "sqrt(altitude_m)": "the square root of the altitude in m",
    "log1p(slope_permille)": "the logarithm of 1 + the slope in ‰",
}
"""Those that the presets use unasked."""

_OWN_WORDS_IN_BRACKETS = (
    "passability_type",
    "catchability",
    "catchability_width",
    "still_water_density",
    "eel_weight_kg",
    "silver_per_eel",
    "years_to_silver",
)


def labelled(name: str, known: Mapping[str, tuple[str, str]], language: Language) -> tuple[str, str]:
    """The label and the unit of a name such as `sigma_km[150-300]`. One that is not known is its own label."""
    plain, comma, remark = name.rpartition(", ") if name.endswith(", in some members") else (name, "", "")
    family, _, member = plain.removesuffix("]").partition("[")
    if family not in known:
        return name, ""
    label, unit = map(language, known[family])
    if member in COVARIATES or family in _OWN_WORDS_IN_BRACKETS:
        member = language(COVARIATES.get(member, member))
    if member:
        label = language("{label}: {member}", label=label, member=member)
    return label + comma + language(remark), unit
