"""The data the book runs on: China's censuses and surveys, and the papers' tables.

The source files belong to others and do not ship with mortlib. Each loader finds its
file, checks its SHA-256 and raises :class:`DataUnavailable` if it cannot be had.
"""

from mortlib.core.provinces import neighbours, provinces
from mortlib.datasets.china import (
    china_census,
    china_national_series,
    official_life_expectancy,
)
from mortlib.datasets.china_estimates import china_evidence
from mortlib.datasets.corrected import china_life_tables
from mortlib.datasets.countries import COUNTRIES, country
from mortlib.datasets.economy import china_economy
from mortlib.datasets.health import (
    country_covariates,
    country_health,
    province_covariates,
    self_rated_health,
)
from mortlib.datasets.registry import DataUnavailable, fetch, status
from mortlib.datasets.retirement import china_retirement
from mortlib.datasets.shipped import league_scores, printed, un_death_rates
from mortlib.datasets.united_nations import un_life_expectancy, un_projection

__all__ = [
    "COUNTRIES",
    "DataUnavailable",
    "china_census",
    "china_economy",
    "china_evidence",
    "china_life_tables",
    "china_national_series",
    "china_retirement",
    "country",
    "country_covariates",
    "country_health",
    "fetch",
    "league_scores",
    "neighbours",
    "official_life_expectancy",
    "printed",
    "province_covariates",
    "provinces",
    "self_rated_health",
    "status",
    "un_death_rates",
    "un_life_expectancy",
    "un_projection",
]
