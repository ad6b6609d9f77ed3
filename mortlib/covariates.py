"""The public path of the functions that bring covariates to a year."""

from mortlib.demography.target_year import (
    extrapolate_life_expectancy,
    fill_nearest_year,
    scale_life_expectancy,
)

__all__ = ["extrapolate_life_expectancy", "fill_nearest_year", "scale_life_expectancy"]
