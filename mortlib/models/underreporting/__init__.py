"""True death rates from counts that miss deaths. See :doc:`/book/corrected`.

`tables` lays the counts out, `cohorts` and `estimates` give the other observations as
functions of the true rates, and `priors` builds the random effects on the model life
table in `standard`. `stages` makes a `mixed_model` of these for the nation and another
for its regions, between which `national_evidence` divides the estimates. `sampler`
draws from both.
"""

from mortlib.models.underreporting.fit import UnderreportingFit
from mortlib.models.underreporting.model import Underreporting

__all__ = ["Underreporting", "UnderreportingFit"]
