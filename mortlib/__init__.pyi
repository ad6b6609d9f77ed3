# The public names. Editors read this file, and `__init__.py` loads from it lazily.

from . import datasets as datasets
from . import plots as plots
from ._version import __version__ as __version__
from .core.data import MortalityData as MortalityData
from .core.draws import interval as interval
from .core.draws import summarise as summarise
from .core.errors import ConvergenceWarning as ConvergenceWarning
from .core.errors import InputError as InputError
from .core.errors import Notice as Notice
from .demography.adjustment import (
    adjust_for_underreporting as adjust_for_underreporting,
)
from .demography.adjustment import underreporting_factor as underreporting_factor
from .demography.cohort import annuity as annuity
from .demography.cohort import cohort_life_expectancy as cohort_life_expectancy
from .demography.cohort import cohort_table as cohort_table
from .demography.decomposition import arriaga as arriaga
from .demography.growth_balance import general_growth_balance as general_growth_balance
from .demography.lifetable import LifeTable as LifeTable
from .demography.lifetable import expectancy as expectancy
from .demography.lifetable import life_table as life_table
from .demography.pensions import fair_interest as fair_interest
from .demography.pensions import moneys_worth as moneys_worth
from .demography.standardisation import (
    standardised_mortality_ratio as standardised_mortality_ratio,
)
from .demography.standardisation import standardised_rate as standardised_rate
from .demography.sullivan import sullivan as sullivan
from .demography.ungrouping import ungroup as ungroup
from .forecasting.backtesting import backtest as backtest
from .forecasting.forecast import Forecast as Forecast
from .forecasting.league import League as League
from .forecasting.league import compare_models as compare_models
from .forecasting.league import league as league
from .inference.batch import fit_many as fit_many
from .inference.diagnostics import diagnose as diagnose
from .inference.fit import Fit as Fit
from .inference.posterior import Posterior as Posterior
from .io import read as read
from .io import read_neighbours as read_neighbours
from .io import write as write
from .models.age_period_cohort import AgePeriodCohort as AgePeriodCohort
from .models.age_period_cohort import Specification as Specification
from .models.baseline import Baseline as Baseline
from .models.coherent import CoherentTrend as CoherentTrend
from .models.healthy import HealthyRegression as HealthyRegression
from .models.hierarchical import Hierarchical as Hierarchical
from .models.lee_carter import IndexRegression as IndexRegression
from .models.lee_carter import LeeCarter as LeeCarter
from .models.li_lee import LiLee as LiLee
from .models.product_ratio import ProductRatio as ProductRatio
from .models.registry import load as load
from .models.spatial import SpatialLifeTable as SpatialLifeTable
from .models.state_space import StateSpaceLeeCarter as StateSpaceLeeCarter
from .models.underreporting import Underreporting as Underreporting
