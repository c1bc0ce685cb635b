"""Noisy inverse problems with a control on the boundary, in time or with components."""

from dataclasses import replace

import numpy as np

import ioc_fem
from experiments.surveys import Survey
from experiments.synthetic import norm_of_T, unit_mesh
from ioc_fem import operators
from ioc_fem.fem.quadrature import vertex_values
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.model.assembly import assemble

KINDS = ("wall", "loop", "field", "wall in time", "actuators", "wall actuators")
VECTORS = ("ode", "stokes", "stokes wall", "elasticity", "elasticity wall", "quadratic")


def _with_components(t, d, random):
    if (kind := t["kind"]) == "ode":
        A, B, C = (random.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3)))
        C, outputs = (C, 2) if t["sensors"] else (None, 3)
        keys = {"running": [0.5, 0, 1][:outputs], "terminal": 0.3} if t["terminal"] else {}
        return operators.ODE(A, B, C, initial=[0.2, 0, -0.1], **keys)
    keys = {"source": 0.2, "control_on": "wall" if "wall" in kind else None}
    keys |= {"boundary": {"wall": {"robin": 2, "value": 0.1}}} if t["robin"] else {}
    keys |= {"sensors": random.uniform(0.2, 0.8, (3, d)).tolist()} if t["sensors"] else {}
    coefficient = "0.5 + x/2" if t["varying"] else 0.7
    if kind == "quadratic":
        return operators.Poisson(coefficient, degree=2, **keys)
    if "stokes" in kind:
        return operators.Stokes(coefficient, **keys)
    return operators.Elasticity(coefficient, 0.3, **keys)


def _operator(t, d, random):
    if t["kind"] in VECTORS:
        return _with_components(t, d, random)
    kind, keys = t["kind"], {"diffusion": "0.5 + x/2", "source": 0.2}
    if "wall" in kind or kind == "loop":
        keys["control_on"] = True if kind == "loop" else "wall"
        keys["boundary"] = {"wall": {"robin": 2, "value": 0.1}} if t["robin"] else None
        keys["reaction"] = 1
    if t["sensors"]:
        keys["sensors"] = random.uniform(0.2, 0.8, (3, d)).tolist()
    if kind in ("wall", "loop"):
        return operators.Poisson(**keys)
    keys |= {"running": 0.5, "terminal": 0.3} if t["terminal"] else {}
    keys |= {"diffusion": "0.3 + t*x", "source": "0.3*sin(5*t)"} if t["varying"] else {}
    keys |= {"actuators": ["1 + x", "x > 0.5"]} if "actuators" in kind else {}
    steps = 20 if "actuators" in kind else 6
    return operators.Parabolic(final_time=0.8, steps=steps, initial="0.1*x*(1 - x)", **keys)


def steered(seed, **fixed):
    """What is not `fixed` is drawn. α is the parameter `cost` times a number; truly, it is 1."""
    random = np.random.default_rng(seed)
    choices = {
        "kind": (KINDS[seed % len(KINDS)],),
        "dimension": (1, 2, 2, 3),
        "stiffness": (1, 10, 300),
        "noise": (0.1, 0.02),
        "data": (("u",), ("y",), ("u_o",), ("y_o",), ("u", "y"), ("u_o", "y_o")),
        "cases": (0, 0, 2),
    } | dict.fromkeys(
        ("robin", "sensors", "terminal", "varying", "free", "guess", "two_sided", "huber", "w_b"),
        (False, True),
    )
    t = {name: own[random.integers(len(own))] for name, own in choices.items()} | fixed
    d = t["dimension"] = max(t["dimension"], 1 + (t["kind"] not in ("field", "actuators")))
    d = t["dimension"] = 1 if t["kind"] == "ode" else d
    mesh = unit_mesh(d, (16, 6, 3)[d - 1], unstructured=seed % 4 == 0, seed=seed)
    wall = {"wall": "x < 1e-6" if d == 1 else "(x > 1 - 1e-6) or (y > 1 - 1e-6)"}
    plain = ioc_fem.Problem(
        mesh, _operator(t, d, random), alpha=1, u_a=None, u_o=0, boundaries=wall, w_free=t["free"]
    )
    signals, timed = is_signals(plain.control_mesh), isinstance(plain.control_mesh, Cylinder)
    count = count_of(plain.control_mesh)
    shape = "sin({:.2f}*t + 1)" if signals else "sin({:.2f}*x + 2*y - z" + " + 3*t" * timed + ")"
    guess = "0.2 + 0.3*t" * timed or "0.2 + 0.3*x"
    size = norm_of_T(plain)
    plain = replace(plain, parameters={"cost": 1}, alpha=f"cost*{size / t['stiffness']}")
    plain = replace(plain, w_0=guess if t["guess"] else 0, time_weight=0.3 if timed else 1)
    layout = assemble(plain).layout
    wanted = [shape.format(random.uniform(3, 7)) for _ in range(max(count, 2))]
    rough = vertex_values(wanted[:count] if count > 1 else wanted[0], plain.control_mesh, "w")
    unknowns = rough[~layout.held]
    w = layout.w(unknowns)

    cases, controls = {}, []
    for number in range(t["cases"] or 1):
        keys = {"y_d": random.uniform(-0.5, 1) * size**0.5}
        low, high = np.quantile(ioc_fem.solve_lower(replace(plain, **keys), w).u, [0.25, 0.85])
        keys |= {"u_a": low, "u_b": high if t["two_sided"] else None}
        controls.append((lower := ioc_fem.solve_lower(case := replace(plain, **keys), w)).u)
        sets = {of: _set(case, lower.u, of, t, random) for of in t["data"] if len(of) == 1}
        fields = (_field(case, lower, of, t, random) for of in t["data"] if len(of) > 1)
        keys |= {"u_o": None, "measurements": sets or None}
        cases[f"run {number}"] = keys | {k: v for own in fields for k, v in own.items()}
    beta = 3 / float(unknowns @ assemble(plain).kktr.prior.K @ unknowns)
    keys = {"u_o": None, "cases": cases} if t["cases"] else cases["run 0"]
    problem = replace(plain, beta=beta, w_b=w.max() + 1e-9 if t["w_b"] else None, **keys)
    at_true_w = assemble(problem).kktr.objective(np.concatenate(controls), unknowns)
    return Survey(problem, w, at_true_w, t)


def _noisy(values, traits, random):
    sigma = traits["noise"] * np.sqrt(np.mean(values**2))
    return values + sigma * random.normal(size=len(values)), sigma


def _field(case, lower, of, traits, random):
    """It is weighted as its values would be by their σ."""
    state = assemble(case).S.state_of(lower.u)
    values, sigma = _noisy(
        lower.u if of == "u_o" else getattr(state, "values", state), traits, random
    )
    measure = case.control_mesh.measures.sum() if of == "u_o" else 1
    return {of: values, "weight" if of == "u_o" else "gamma": len(values) / sigma**2 / measure}


def _set(case, u, of, traits, random):
    mesh, keys = case.control_mesh if of == "u" else case.state_mesh, {"of": of}
    corners = mesh.points[mesh.cells[random.integers(len(mesh.cells), size=40)]]
    points = np.einsum("pc,pcd->pd", random.dirichlet(np.ones(corners.shape[1]), 40), corners)
    points = points[:, -1] if is_signals(mesh) else points
    keys |= {"component": 1} if count_of(mesh) > 1 else {}
    keys |= {"points": points, "values": np.zeros(40)}
    [(seen, term)] = assemble(replace(case, u_o=None, measurements={"s": keys})).terms
    values, sigma = _noisy(seen.fitted(term, u)["s"], traits, random)
    values[:2] += 20 * sigma * traits["huber"]
    return keys | {
        "values": values,
        "sigma": sigma,
        "loss": "huber" if traits["huber"] else "squares",
    }
