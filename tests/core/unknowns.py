from ioc_fem.model.prior import layout_of


def unknowns(solution, problem=None):
    """A solution as a point of the core."""
    return layout_of(problem or solution.problem).point(solution)
