"""Which coarser versions of the problem to solve first."""

from ioc_fem.clock import Deadline
from ioc_fem.core.kktr import KKTR, Coarser
from ioc_fem.core.probing import typical
from ioc_fem.core.sizes import Sizes
from ioc_fem.solvers.structured import tuning


def hierarchy(kktr: KKTR, deadline: Deadline) -> tuple[list[KKTR], list[Coarser]]:
    """`kktr` and the coarser versions that give a good start, finest first; and the ways up."""
    levels, ways = [kktr], []
    while len((fine := levels[-1]).ell) > tuning.COARSEST_VERTICES:
        deadline.check()
        up = fine.coarser() if fine.coarser else None
        if up is None or len(up.sizes.measures) > tuning.LEAST_COARSENING * len(fine.m):
            break
        if not starts_well(up.sizes, fine) or (coarse := up.kktr()) is None:
            break
        levels.append(coarse.with_beta(kktr.beta))
        ways.append(up)
    return levels, ways


def starts_well(coarse: Sizes, fine: KKTR) -> bool:
    """Whether to build on a coarser mesh's solution, and not to search afresh.

    The regulariser smooths w over a length of √(β/c″). A coarser mesh that resolves this length has
    much the same minima, unless 1/α magnifies its error in T. Any other is used only where a search
    would cost too much.
    """
    own, other = len(fine.ell), coarse.vertices
    resolves = coarse.stiffness(fine.beta) >= tuning.RESOLVED * fine.curvature
    if resolves and tuning.COARSEST_VERTICES < own <= tuning.SEARCHED_VERTICES:
        one, norm = typical(len(fine.t), fine.T.normal), fine.norm_u
        resolves = norm(fine.T.normal(one)) < tuning.TOO_STIFF * fine.alpha * norm(one)
    smallest = tuning.COARSEST_VERTICES if resolves else tuning.SEARCHED_VERTICES
    return own > smallest and other > smallest / 2 ** (coarse.dimension + 1)
