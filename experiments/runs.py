"""Inverse problems with several runs, unknown parameters and a known truth."""

from dataclasses import dataclass, replace

import numpy as np

import ioc_fem
from experiments.surveys import smooth_field
from experiments.synthetic import norm_of_T, unit_mesh
from ioc_fem import operators
from ioc_fem.model.assembly import assemble

TRUTH = {"cost": 1.0, "aim": 1.0, "k": 1.0, "limit": 1.0}
UNKNOWN = ((), ("cost",), ("aim",), ("k",), ("cost", "aim"), ("k", "limit"))
DATA = ("u", "y", "u_o", "y_o")


@dataclass(frozen=True)
class Runs:
    problem: ioc_fem.Problem
    w: np.ndarray  # the true one
    values: dict  # of the unknown parameters
    at_truth: float  # the objective there, which any good answer is below
    traits: dict


def _operator(kind, dimension):
    if kind == "heat":
        return operators.Heat(0.02, 3, diffusion="k")
    more = {
        "advection": {"advection": [3.0, -2.0, 1.0][:dimension]},
        "sensors": {"sensors": np.random.default_rng(0).uniform(0.2, 0.8, (5, dimension)).tolist()},
        "robin": {"boundary": {"all": {"robin": "4*k"}}},
    }
    return operators.Poisson("k*(1 + x/2)", **more.get(kind, {}))


def runs(seed, divisions=None, noise_seed=None, **fixed):
    """What is not `fixed` is drawn. Each true parameter is 1, somewhere inside its range."""
    random = np.random.default_rng(seed)
    choices = {
        "dimension": (1, 2, 2, 3),
        "kind": ("poisson", "advection", "heat", "sensors", "robin"),
        "stiffness": (2, 10, 100),
        "cases": (2, 3, 4),
        "unknown": UNKNOWN,
        "known_w": (False, False, True),
        "data": (*((own,) for own in DATA), DATA, ("u", "y")),
        "noise": (0.1, 0.03, 0.01),
        "free": (False, True),
        "huber": (False, False, True),
        "two_sided": (False, False, True),
        "unlike": (False, True),  # the cases differ in α and in the operator too
        "guess": (False, False, True),
    }
    t = {name: own[random.integers(len(own))] for name, own in choices.items()} | fixed
    t["known_w"] &= bool(t["unknown"])
    d = t["dimension"]
    mesh = unit_mesh(d, divisions or (40, 9, 4)[d - 1], unstructured=seed % 3 == 0, seed=seed)
    w_0 = (0.2 - 0.5 * mesh.points[:, 0] ** 2) * t["guess"]
    w = smooth_field(mesh, random, t["free"]) + w_0
    names = {"parameters": TRUTH | {"soft": 1}, "boundaries": {"all": "x > -1"}}
    plain = ioc_fem.Problem(mesh, _operator(t["kind"], d), alpha=1, u_a=None, u_o=0, **names)
    size = norm_of_T(plain)
    alpha = size / t["stiffness"]
    plain = replace(plain, alpha=f"{alpha}*cost*soft")

    cases, controls, exact = {}, [], {}
    for number in range(t["cases"]):
        aim = random.choice([-1, 1]) * random.uniform(0.3, 1) * size**0.5
        y_d = f"{aim}*aim" + f"*(0.5 + sin({random.uniform(1, 6)}*x))" * (t["kind"] != "sensors")
        keys = {"y_d": y_d}
        if t["unlike"] and number:
            keys |= {"parameters": {"soft": random.uniform(0.3, 3)}, "operator.control": "1 + x"}
        free = replace(plain, cases={"own": keys}).case("own")
        low, high = np.quantile(ioc_fem.solve_lower(free, w).u, [random.uniform(0.1, 0.3), 0.85])
        keys |= {"u_a": f"{low} + {(high - low) / 4}*log(limit)"}
        keys |= {"u_b": float(high)} if t["two_sided"] else {}
        case = replace(plain, cases={"own": keys}).case("own")
        controls.append(ioc_fem.solve_lower(case, w).u)
        cases[f"run {number}"], exact[f"run {number}"] = keys, case
    places = {name: random.random((40, d)) for name in cases}
    slopes = np.einsum("ic,idc->dc", (w - w_0)[mesh.cells.T], mesh.gradients)
    beta = 10 ** random.uniform(0, 1) / (mesh.measures @ np.square(slopes).sum(axis=0))
    ranges = {
        name: [10 ** -random.uniform(0.4, 1), 10 ** random.uniform(0.4, 1)] for name in t["unknown"]
    }

    errors = random if noise_seed is None else np.random.default_rng([seed, noise_seed])
    for number, (name, u) in enumerate(zip(cases, controls, strict=True)):
        kind = t["data"][number % len(t["data"])]
        cases[name] |= _observed(exact[name], u, kind, places[name], t, errors)
    prior = {"beta": beta, "w_free": t["free"], "w_0": w_0 if t["guess"] else 0}
    true = replace(plain, u_o=None, cases=cases, **({"w": w} if t["known_w"] else prior))
    model = assemble(true)
    unknowns = (w - model.layout.w(np.zeros(len(model.kktr.ell))))[~model.layout.held]
    at_truth = model.kktr.objective(np.concatenate(controls), unknowns)
    problem = replace(true, parameters={name: {"between": own} for name, own in ranges.items()})
    return Runs(problem, w, {name: TRUTH[name] for name in ranges}, at_truth, t)


def _observed(case, u, kind, points, traits, random):
    """The keys of noisy data. A field is weighted as its values would be by their σ."""

    def noisy(values):
        sigma = traits["noise"] * np.sqrt(np.mean(values**2))
        return values + sigma * random.normal(size=len(values)), sigma

    if kind == "u_o":
        values, sigma = noisy(u)
        return {"u_o": values, "weight": len(u) / sigma**2}
    if kind == "y_o":
        state = assemble(case).S.state_of(u)
        values, sigma = noisy(getattr(state, "values", state))
        return {"y_o": values, "gamma": (len(values) if hasattr(state, "values") else 1) / sigma**2}
    own = {"of": kind, "points": points, "values": np.zeros(len(points))}
    [(seen, term)] = assemble(replace(case, u_o=None, measurements={"s": own})).terms
    values, sigma = noisy(seen.fitted(term, u)["s"])
    values[:2] += 20 * sigma * traits["huber"]
    loss = "huber" if traits["huber"] else "squares"
    return {"measurements": {"s": own | {"values": values, "sigma": sigma, "loss": loss}}}
