"""What can be proved of a point of an MPCC: stationarity over all multipliers, and regularity."""

from ioc_fem.mpcc.verdicts.classification import Verdict, classify, least_norm_multipliers
from ioc_fem.mpcc.verdicts.regularity_conditions import Regularity, regularity

__all__ = ["Regularity", "Verdict", "classify", "least_norm_multipliers", "regularity"]
