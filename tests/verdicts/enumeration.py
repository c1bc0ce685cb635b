"""The global minimum of a tiny problem, by brute force."""

from itertools import product

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from tests.verdicts.manufactured import dense_rows


def global_minimum(kktr):
    """The least of the convex QPs of all branches, each solved through its dual by NNLS."""
    (u, b, w), cells, m = dense_rows(kktr), len(kktr.u_box.lower), kktr.m
    zero, t = np.zeros(cells), kktr.t / kktr.alpha
    by_u = np.array([m * kktr.c.hessian(zero, v) for v in np.eye(cells)])
    H = scipy.linalg.block_diag(by_u, kktr.beta * kktr.prior.K.toarray())
    free = np.linalg.solve(H, -np.r_[m * kktr.c.gradient(zero), kktr.prior.z])
    unroot = np.linalg.inv(np.linalg.cholesky(H)).T

    # Each constraint is a pair (row, floor).
    (u_a, u_b), (w_a, w_b) = kktr.u_box.ends, kktr.w_box.ends
    always = [*zip(np.vstack([u, -u, w, -w]), np.r_[u_a, -u_b, w_a, -w_b], strict=True)]
    always = [(row, floor) for row, floor in always if floor > -1e50]

    def choices(i):
        pressed_down, pressed_up = (b[i], t[i]), (-b[i], -t[i])
        yield [pressed_down, pressed_up]
        if u_a[i] > -1e50:
            yield [pressed_down, (-u[i], -u_a[i])]
        if u_b[i] < 1e50:
            yield [pressed_up, (u[i], u_b[i])]

    values = []
    for branch in product(*(list(choices(i)) if u_a[i] < u_b[i] else [[]] for i in range(cells))):
        C, floor = map(
            np.array, zip(*always, *(row for rows in branch for row in rows), strict=True)
        )
        # The least-distance problem of Lawson and Hanson.
        E = np.vstack([(C @ unroot).T, floor - C @ free])
        E /= np.linalg.norm(E, axis=0)
        last = np.eye(len(E))[-1]
        r = E @ nnls(E, last, maxiter=10_000)[0] - last
        if abs(r[-1]) > 1e-9:
            x = free - unroot @ r[:-1] / r[-1]
            if (C @ x - floor).min() > -1e-8:
                values.append(kktr.objective(x[:cells], x[cells:]))
    return min(values)
