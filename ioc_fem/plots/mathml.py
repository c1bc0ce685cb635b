"""The problem as mathematics, with the terms that it has. Browsers set MathML without a script."""

import re
from collections.abc import Collection

import numpy as np

from ioc_fem.datum import data_of
from ioc_fem.fem.fields import Constant, Field
from ioc_fem.geometry.cylinder import Cylinder, is_signals
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.readers.unknown import unknowns_of

# A study that did not store its terms had at most these.
ONE_SIDED = ("u_o", "zeta", "w_a", "u_a", "y_d")
_PLACES = {"control_on": "Γ", "in_time": "Q", "signals": "I"}  # where u lives
_TOKEN = re.compile(r"(\w)/(\w)|\"(.*?)\"|(\S)(?:_(\w))?(?:\^(\w))?")


def terms_of(problem: Problem) -> list[str]:
    """The names of the data that add a term or a bound; and y_0, if the state may have one."""
    if problem.cases:
        return [
            *dict.fromkeys(name for own in each_case(problem) for name in terms_of(own)),
            "cases",
        ]
    idle = {"zeta": Constant(0.0), "y_d": Constant(0.0), "weight": Constant(1.0)}
    idle |= dict.fromkeys(("time_weight", "smoothness"), Constant(1.0))
    idle |= {"w_0": Constant(0.0), "w_free": Constant(0.0)}
    values = {entry.name: getattr(problem, entry.name) for entry in data_of(problem)}
    values = {k: Constant(v) if isinstance(v, int | float) else v for k, v in values.items()}
    terms = [
        name
        for name, value in values.items()
        if value is not None and not (isinstance(value, Constant) and value == idle.get(name))
    ]
    unknown = unknowns_of(problem.parameters).values()
    terms += ["unknown"] * bool(unknown) + ["guess"] * any(own.sigma for own in unknown)
    if (on := problem.control_mesh) is not problem.mesh:
        terms += ["w_free"] * (not on.boundary.any())
        timed = ["signals" if is_signals(on) else "in_time"] * isinstance(on, Cylinder)
        terms += timed or ["control_on"] * on.embedded
    source, boundary = (getattr(problem.operator, name, None) for name in ("source", "boundary"))
    initial = getattr(problem.operator, "initial", 0.0)
    moving = initial != Constant(0.0) if isinstance(initial, Field) else np.any(initial)
    return [*terms, "y_0"] if boundary or moving or source not in (None, Constant(0.0)) else terms


def model(terms: Collection[str]) -> list[str]:
    """A line of MathML for each level. No user's text enters it."""
    tracking = '1/2 ∫_Ω "weight" ( u − u_o )^2' if "weight" in terms else "1/2 ‖ u − u_o ‖^2"
    upper = {"u_o": tracking, "objective": "c ( u )", "y_o": "γ/2 ‖ y − y_o ‖_Y^2"}
    upper["measurements"] = '∑_i ρ ( ( "model" − "value" ) / σ_i )'
    summands = [text for name, text in upper.items() if name in terms]
    if "cases" in terms and summands:
        summands[0] = f"∑_k ( {summands[0]}"
        summands[-1] += " )"
    misfits = len(summands)
    summands.append("β/2 ‖ ∇ ( w − w_0 ) ‖^2" if "w_0" in terms else "β/2 ‖ ∇ w ‖^2")
    summands[-1] = summands[-1].replace("∇", "Δ" if "smoothness" in terms else "∇")
    space = "w − w_0 ∈ H_0^1 ( Ω )" if "w_0" in terms else "w ∈ H_0^1 ( Ω )"
    space = "w ∈ H^1 ( Ω )" if "w_free" in terms else space
    if "zeta" in terms:
        summands.append("⟨ ζ , w ⟩")
    over = [space, *_bounds("w", terms)]
    if "w" in terms:
        summands, over = summands[:misfits], []
    summands += ['1/2 ( ( θ − "guess" ) / σ_θ )^2'] * ("guess" in terms)
    over += ['"the parameters" θ'] * ("unknown" in terms)
    distance = "y − y_d" if "y_d" in terms else "y"
    lower = [f"1/2 ‖ {distance} ‖_Y^2", "α/2 ‖ u − w ‖^2"]
    state = "y = S u + y_0" if "y_0" in terms else "y = S u"
    lines = [
        _line("minimise", summands, over),
        _line(
            f"where {_math('u')} minimises", lower, ["u ∈ L^2 ( Ω )", *_bounds("u", terms), state]
        ),
    ]
    place = next((own for name, own in _PLACES.items() if name in terms), "Ω")
    return [line.replace("Ω", place) for line in lines]


def _bounds(name: str, terms: Collection[str]) -> list[str]:
    below, above = f"{name}_a" in terms, f"{name}_b" in terms
    if below and not above:
        return [f"{name} ≥ {name}_a"]
    return [f"{name}_a ≤ " * below + f"{name} ≤ {name}_b"] if above else []


def _line(verb: str, summands: list[str], conditions: list[str]) -> str:
    """Each part is a formula of its own, so that a narrow page can break the line between them."""
    parts = [_math(text if not i else f"+ {text}") for i, text in enumerate(summands)]
    return f"{verb} &ensp; {' '.join(parts)} &ensp; over &ensp; " + ", &nbsp;".join(
        map(_math, conditions)
    )


def _math(source: str) -> str:
    elements = "".join(map(_element, _TOKEN.findall(source)))
    return f'<math displaystyle="true"><mrow>{elements}</mrow></math>'


def _element(token: tuple[str, ...]) -> str:
    above, below, word, base, sub, power = token
    if above:
        return f'<mfrac>{_atom(above)}{_atom(below)}</mfrac><mspace width="0.15em"></mspace>'
    if word:
        return f"<mtext>&thinsp;{word}&thinsp;</mtext>"
    tag = {(True, True): "msubsup", (True, False): "msub", (False, True): "msup"}.get(
        (bool(sub), bool(power))
    )
    atoms = "".join(map(_atom, filter(None, (base, sub, power))))
    return f"<{tag}>{atoms}</{tag}>" if tag else atoms


def _atom(character: str) -> str:
    if character.isdigit():
        return f"<mn>{character}</mn>"
    if character in "Ω∇Δ":
        return f'<mi mathvariant="normal">{character}</mi>'
    if character.isalpha():
        return f"<mi>{character}</mi>"
    fence = ' stretchy="false" lspace="0" rspace="0"' if character in "‖()⟨⟩" else ""
    fence = ' form="infix"' if character == "+" else fence  # also where it begins a formula
    return f"<mo{fence}>{character}</mo>"
