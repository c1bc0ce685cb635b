"""GMRES that measures the true residual."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats

Map = Callable[[Floats], Floats]
FEW = 3  # up to so many products are kept, and combined to that of the answer


@dataclass(frozen=True)
class KrylovResult:
    x: Floats
    residual: float  # ‖b − Ax‖ / ‖b‖, from products with A and not from the recurrence
    iterations: int


def gmres(
    A: Map, b: Floats, precondition: Map, *, rtol: float, restart: int = 40, cycles: int = 5
) -> KrylovResult:
    """Solve A x = b by flexible, right-preconditioned GMRES.

    SciPy's GMRES preconditions from the left and spends two more preconditioner calls per solve,
    which triples the cost when, as is usual here, one iteration is enough.
    """
    x, r = np.zeros_like(b), b
    size = norm = float(np.linalg.norm(b))
    iterations = 0
    for _ in range(cycles):
        if norm <= rtol * size:
            break
        step, image, count = _cycle(A, r, precondition, rtol * size, restart)
        iterations += count
        remainder = r - image
        previous, reached = norm, float(np.linalg.norm(remainder))
        if reached < previous:
            x, r, norm = x + step, remainder, reached
        if not reached < 0.5 * previous:  # rounding, or a preconditioner that does not fit
            break
    return KrylovResult(x, norm / size if size else 0.0, iterations)


def gmres_on_errors(
    A: Map, b: Floats, precondition: Map, weights: Floats, *, rtol: float
) -> KrylovResult:
    """Preconditioned from the left, so the residual is about the error of x under `weights`.

    That is for a matrix with a few huge directions, whose residuals would hide all others.
    """

    def product(x: Floats) -> Floats:
        return weights * precondition(A(x / weights))

    found = gmres(product, weights * precondition(b), lambda x: x, rtol=rtol)
    return replace(found, x=found.x / weights)


def _cycle(
    A: Map, r: Floats, precondition: Map, target: float, length: int
) -> tuple[Floats, Floats, int]:
    """One Arnoldi cycle: the step, its image under A, and the number of iterations."""
    norm = np.linalg.norm(r)
    basis, directions, images = [r / norm], [], []
    hessenberg = np.zeros((length + 1, length))
    for k in range(length):
        directions.append(precondition(basis[k]))
        v = A(directions[k])
        if k == 0 and np.linalg.norm(v - basis[0]) * norm <= target:
            return norm * directions[0], norm * v, 1
        if k < FEW:
            images.append(v.copy())
        for i, q in enumerate(basis):
            hessenberg[i, k] = q @ v
            v -= hessenberg[i, k] * q
        hessenberg[k + 1, k] = np.linalg.norm(v)
        H = hessenberg[: k + 2, : k + 1]
        if not np.isfinite(H).all():
            return np.zeros_like(r), np.zeros_like(r), k + 1
        first = np.zeros(k + 2)
        first[0] = norm
        y = np.linalg.lstsq(H, first, rcond=None)[0]
        if np.linalg.norm(H @ y - first) <= target or H[-1, -1] <= 1e-14 * np.abs(H).max():
            break
        basis.append(v / H[-1, -1])
    step = combined(y, directions)
    return step, combined(y, images) if len(y) <= FEW else A(step), len(y)


def combined(weights: Iterable[float], vectors: Sequence[Floats]) -> Floats:
    terms = (weight * vector for weight, vector in zip(weights, vectors, strict=True))
    total = next(terms)
    for term in terms:
        total += term
    return np.asarray(total)
