"""IPOPT on the same discrete problem, as a user would set it up through CasADi.

The model is sparse, with the state and its adjoint as extra unknowns, and is scaled so that its
entries do not shrink with the mesh. Each stage of a homotopy starts from the one before.
"""

import time

import casadi as ca
import numpy as np
from scipy import sparse

from ioc_fem.model.assembly import discretise

OPTIONS = {
    "print_time": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.tol": 1e-6,
    "ipopt.mu_strategy": "adaptive",
    "ipopt.jac_c_constant": "yes",
    "ipopt.mumps_pivot_order": 6,  # QAMD, which copes with the integral's dense row
}
WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-6,
}
STAGES = {"penalty": 10.0 ** np.arange(1, 12), "scholtes": 10.0 ** -np.arange(1, 13)}


def constant(matrix):
    return ca.DM(sparse.csc_matrix(matrix))


def model(kktr, y_d, homotopy):
    """The NLP in x = (a, b, w, y, q) with a = u − u_a and b = ξ/α, its derivatives and bounds.

    q is the adjoint state over α, so that it has the size of u. The derivatives are given as sparse
    matrices, because an integral's dense row and column make CasADi's own take minutes.
    """
    form, alpha = kktr.T.sparse_form(), kktr.alpha
    count, states, unit = len(kktr.m), form.A.shape[0], kktr.m.mean()
    eye, share = sparse.eye_array(count), kktr.m / unit
    A = sparse.block_array(
        [
            [eye, -eye, -kktr.P, None, sparse.diags_array(1 / kktr.m) @ form.B.T],
            [-form.B, None, None, form.A, None],
            [None, None, None, -form.W / alpha, form.A.T],
        ]
    )
    assert kktr.T.uncontrolled_state is None and kktr.u_box.lower_only and not kktr.c.gamma
    offset = np.r_[kktr.u_box.lower, -form.B @ kktr.u_box.lower, kktr.T.states.load(y_d) / alpha]
    blocks = [sparse.diags_array(share), (count, count), kktr.beta / unit * kktr.prior.K]
    Q = sparse.block_diag([sparse.coo_array(b) for b in (*blocks, (2 * states, 2 * states))])
    c = np.r_[
        share * (kktr.u_box.lower - kktr.c.terms[0].u_o),
        np.zeros(count),
        kktr.prior.z / unit,
        np.zeros(2 * states),
    ]

    size, rest = len(c), len(c) - 2 * count
    x, parameter, scale = ca.MX.sym("x", size), ca.MX.sym("parameter"), ca.MX.sym("scale")
    a, b = x[:count], x[count : 2 * count]
    f = ca.dot(x, ca.mtimes(constant(Q / 2), x) + c)
    g, J = ca.mtimes(constant(A), x) + offset, ca.MX(constant(A))
    lbg = np.zeros(len(offset))
    if homotopy == "penalty":
        f += parameter * ca.dot(share, a * b)
    else:
        g, lbg = ca.vertcat(g, a * b - parameter), np.r_[lbg, np.full(count, -np.inf)]
        J = ca.vertcat(J, ca.horzcat(ca.diag(b), ca.diag(a), ca.MX(count, rest)))
    multipliers = ca.MX.sym("multipliers", g.numel())
    mixed = scale * parameter * share if homotopy == "penalty" else multipliers[-count:]
    H = scale * constant(sparse.triu(Q)) + ca.vertcat(
        ca.horzcat(ca.MX(count, count), ca.diag(mixed), ca.MX(count, rest)),
        ca.MX(size - count, size),
    )
    derivatives = {
        "jac_g": ca.Function("jac_g", [x, parameter], [g, J]),
        "hess_lag": ca.Function("hess_lag", [x, parameter, scale, multipliers], [H]),
    }
    lbx = np.r_[np.zeros(2 * count), kktr.w_box.lower, np.full(2 * states, -np.inf)]
    return {"x": x, "p": parameter, "f": f, "g": g}, derivatives, {"lbx": lbx, "lbg": lbg, "ubg": 0}


def solve(problem, homotopy, limit):
    """Stop once complementarity holds to 10⁻⁶, or a stage moves the objective by less than that.

    The second test is the weaker one, in IPOPT's favour. Building the model is not timed.
    """
    kktr = discretise(problem).kktr
    nlp, derivatives, bounds = model(kktr, problem.y_d, homotopy)
    count = len(kktr.u_box.lower)
    seconds, iterations, start, previous = 0.0, 0, {}, np.inf
    for parameter in STAGES[homotopy]:
        options = OPTIONS | (WARM if start else {}) | {"ipopt.max_wall_time": limit - seconds}
        solver = ca.nlpsol("stage", "ipopt", nlp, options | derivatives)
        began = time.perf_counter()
        found = solver(p=parameter, **bounds, **start)
        seconds += time.perf_counter() - began
        iterations += solver.stats()["iter_count"]
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        a, b, w = np.split(
            found["x"].full().ravel(), [count, 2 * count, 2 * count + len(kktr.prior.z)]
        )[:3]
        objective = kktr.objective(a + kktr.u_box.lower, w)
        size = kktr.norm_u(a) + kktr.norm_u(b) + kktr.norm_w(w)
        done = solver.stats()["success"] and (
            kktr.norm_u(np.minimum(a, b)) <= 1e-6 * size
            or abs(objective - previous) <= 1e-6 * abs(objective)
        )
        if done or seconds >= limit:
            break
        previous = objective
    status = "converged" if done else "time_limit" if seconds >= limit else "failed"
    return {"status": status, "seconds": seconds, "steps": iterations, "objective": objective}
