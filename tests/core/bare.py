"""Cores from plain matrices, and their global minima by brute force."""

from itertools import product

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.optimize import minimize

from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.normal import Normal
from ioc_fem.core.objective import Sum, Tracking
from ioc_fem.core.prior import Prior
from ioc_fem.core.sizes import Sizes


class Dense(Normal):
    def __init__(self, T):
        self.T = T

    @property
    def _controls(self):
        return len(self.T)

    def normal(self, u):
        return self.T @ u


def bare(seed, signed=False, singular=False, blocks=1, cells=6, vertices=4):
    """w is a chain of springs. `blocks` are groups of cells that do not feel each other."""
    random = np.random.default_rng(seed)
    m, ell = random.uniform(0.5, 2, cells) / cells, random.uniform(0.5, 2, vertices) / vertices
    P = random.uniform(0.1, 1, (cells, vertices)) * (random.random((cells, vertices)) < 0.5)
    P[np.arange(cells), np.arange(cells) % vertices] = 1
    P *= random.choice([-1, 1, 1], P.shape) if signed else 1
    S = scipy.linalg.block_diag(*random.normal(size=(blocks, 2, cells // blocks))) * m
    D = np.diff(np.eye(vertices + 2), axis=0)[:, 1:-1]
    D, z = (D[1:-1] if singular else D), 0.3 * ell * random.normal(size=vertices)
    kernel, z = ((np.ones(vertices),), z - z.mean()) if singular else ((), z)
    line = np.linspace(0, 1, cells)[:, None]
    return KKTR(
        m=m,
        ell=ell,
        P=sparse.csr_array(P / np.abs(P).sum(axis=1, keepdims=True)),
        T=Dense(S.T @ S / m[:, None]),
        t=S.T @ random.normal(size=len(S)) / m * 0.2,
        alpha=10 ** random.uniform(-1.5, 0.5),
        u_box=Box(0.2 * random.normal(size=cells)),
        w_box=Box(np.full(vertices, random.choice([-np.inf, -0.3]))),
        c=Sum((Tracking(m, random.uniform(0.3, 2, cells), 1 + 2 * random.normal(size=cells), 0),)),
        prior=Prior(10 ** random.uniform(-3, -1), sparse.csr_array(vertices * D.T @ D), z, kernel),
        sizes=Sizes(1, 1.0, vertices, m, np.full(cells, vertices**-2.0), line, np.ones(1)),
    )


def branch_minima(kktr):
    """For each choice of cells on their lower bound, u is affine in w: a convex QP, by SLSQP."""
    cells, K, u_a = len(kktr.m), kktr.prior.K.toarray(), kktr.u_box.lower
    A, P, t = np.eye(cells) + kktr.T.dense() / kktr.alpha, kktr.P.toarray(), kktr.t / kktr.alpha
    for free in map(np.array, product([False, True], repeat=cells)):
        rows = np.where(free[:, None], A, np.eye(cells))
        U, u0 = (
            np.linalg.solve(rows, free[:, None] * P),
            np.linalg.solve(rows, np.where(free, t, u_a)),
        )
        C, c0 = np.where(free[:, None], U, A @ U - P), np.where(free, u0 - u_a, A @ u0 - t)
        found = minimize(
            lambda w, U=U, u0=u0: (
                kktr.objective(U @ w + u0, w),
                U.T @ (kktr.m * kktr.c.gradient(U @ w + u0)) + kktr.beta * K @ w + kktr.prior.z,
            ),
            np.zeros(len(K)),
            jac=True,
            method="SLSQP",
            bounds=[(low, None) for low in kktr.w_box.lower],
            constraints={
                "type": "ineq",
                "fun": lambda w, C=C, c0=c0: C @ w + c0,
                "jac": lambda _, C=C: C,
            },
            options={"ftol": 1e-13, "maxiter": 300},
        )
        if (C @ found.x + c0).min() > -1e-9:
            yield free, found.fun
