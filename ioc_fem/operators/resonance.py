"""The warning for a state equation whose negative reaction nearly cancels an eigenvalue."""

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.fem.spaces import Spaces
from ioc_fem.linalg.direct import Factor

SOLVES = 6  # of inverse iteration; the closer the resonance, the fewer would do
CLOSE = 0.01  # of the reaction: a mode that is this near is amplified a hundred times
UNCERTAIN = 0.25  # the mesh's error in the eigenvalue over that distance, and so the error of y


def of_resonance(factor: Factor, reaction: Floats, unknowns: Spaces) -> tuple[str, ...]:
    """`reaction` is the load (c, φᵢ). Finds the μ of A x = μ M x that is nearest to 0."""
    M, d = unknowns.M, unknowns.mesh.dimension
    x = np.random.default_rng(0).standard_normal(len(reaction))
    for _ in range(SOLVES):
        x = factor.solve(np.asarray(M @ x))
        distance = 1 / np.sqrt(x @ np.asarray(M @ x))  # |μ|, as the x before had the norm 1
        x *= distance
    lumped = x @ (unknowns.lumped * x)
    eigenvalue = -(x @ (reaction * x)) / lumped
    # The consistent mass makes an eigenvalue too large, and the lumped one too small, both by
    # O(h²). On regular meshes the former's error is d/(d + 1) of the difference.
    error = eigenvalue * (lumped - 1) * d / (d + 1)
    if not eigenvalue > 0 or (error < UNCERTAIN * distance and distance > CLOSE * eigenvalue):
        return ()
    remedy = (
        f"the mesh moves that eigenvalue by about {error:.2g}, so the state may be far off; refine"
        " the mesh"
        if error >= UNCERTAIN * distance
        else f"one mode of the state is amplified {eigenvalue / distance:,.0f} times; check it"
    )
    return (
        f"operator.reaction: the equation is near resonance, as a reaction of {-eigenvalue:.4g} is"
        f" within {distance:.2g} of an eigenvalue; {remedy}, or change the reaction",
    )
