"""Which assumption of the paper's M-stationarity theorem (section 3.2) a solution meets."""

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Ints
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.normal import Traits
from ioc_fem.errors import LinearSolveError
from ioc_fem.linalg.direct import LU
from ioc_fem.linalg.memory import columns_that_fit


def coverage(kktr: KKTR, at_bound: bool) -> tuple[str, str]:
    """The `assumption` that is met, if the problem has the paper's form or that upside down."""
    if kktr.beyond_paper:
        return "not covered", f"the theorem does not allow {kktr.beyond_paper}"
    if kktr.prior.kernel or (kktr.P.data < 0).any():
        return "not covered", "the theorem is for w in H¹₀, whose cell means keep its sign"
    for side, text in ((1.0, ""), (-1.0, "with the problem turned upside down, ")):
        if kktr.u_box.has(side).all() and not any(
            box.has(-side).any() for box in (kktr.u_box, kktr.w_box)
        ):
            case, why = assumption(kktr.T.traits, at_bound)
            return case, text + why
    return "neither", (
        "the theorem does not cover this problem: it needs a bound on u everywhere, and all "
        "bounds on one side"
    )


def assumption(traits: Traits, at_bound: bool) -> tuple[str, str]:
    """(i), (ii), (i) and (ii), neither or unknown; and why. `at_bound` says that u = u_a."""
    standing = "S*S maps L² into Lᵖ for some p > 2"
    if traits.smoothing is False:
        return "neither", f"the standing hypothesis fails, that {standing}"
    first = traits.nonnegative if at_bound else False
    signs = {
        True: "S*S keeps signs and u = u_a everywhere",
        False: "S*S does not keep signs" if at_bound else "u > u_a somewhere",
        None: "it is not known whether S*S keeps signs",
    }[first]
    average = {
        True: "S is a positive multiple of the integral",
        False: "S is no positive multiple of the integral",
        None: "it is not known whether S is a multiple of the integral",
    }[traits.average]
    met = {name: why for name, holds, why in
           (("(i)", first, signs), ("(ii)", traits.average, average)) if holds}  # fmt: skip
    if not met:
        refuted = first is False and traits.average is False
        return "neither" if refuted else "unknown", f"{signs}, and {average}"
    if traits.smoothing is None and not traits.average:  # the integral is bounded
        return "unknown", f"{signs}, but it is not known whether {standing}"
    return " and ".join(met), "; ".join(met.values())


def keeps_signs(kktr: KKTR, cells: Ints) -> bool:
    """Whether the discrete T is shown to have no negative entry between these cells.

    The operator's traits speak of the continuous S*S, which a mesh need not imitate.
    """
    if (T := kktr.T).diagonal() is not None:
        return True
    G = T.factors()
    if G is not None and ((G[:, cells] >= 0).all(axis=1) | (G[:, cells] <= 0).all(axis=1)).all():
        return True
    count = len(kktr.m)
    if cells.size <= columns_that_fit(count, 0.3):  # the product needs several copies
        block = T.normal((np.arange(count)[:, None] == cells).astype(float))[cells]
        return bool(block.min() >= -1e-14 * block.max())
    if (form := T.sparse_form()) is None or form.B.min() < 0 or form.W.min() < 0:
        return False
    # A⁻¹ ≥ 0 if no entry off the diagonal is positive and some v > 0 has Av > 0.
    diagonal = form.A.diagonal()
    if (form.A - sparse.diags_array(diagonal)).max() > 1e-14 * diagonal.min():
        return False
    try:
        return bool((LU(form.A).solve(np.ones(diagonal.size)) > 0).all())
    except LinearSolveError:
        return False
