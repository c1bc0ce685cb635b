"""The figures of one result, by name."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from math import ceil
from typing import Any

from ioc_fem.errors import InputError
from ioc_fem.geometry.components import Components, base_of
from ioc_fem.geometry.cylinder import is_signals, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.statement import in_time
from ioc_fem.plots import hatching, style
from ioc_fem.plots.axis_units import add_units
from ioc_fem.plots.band_figure import band_spec
from ioc_fem.plots.case_tags import case_tags
from ioc_fem.plots.cross_section import AXES, Cut, Moment
from ioc_fem.plots.cuts import is_solid, through_peak, with_cut
from ioc_fem.plots.field_panel import panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.plots.fit_panels import draw_choice, draw_fit, observed_names
from ioc_fem.plots.history import draw_history
from ioc_fem.plots.maps import MAPS, draw_map, options_for
from ioc_fem.plots.measurement_panels import draw_agreement, draw_residuals
from ioc_fem.plots.mesh_panel import draw_indicator, draw_mesh, indicator
from ioc_fem.plots.profile_panels import draw_near, draw_profile
from ioc_fem.plots.quantities import FIELDS, Range, available, mesh_of, other_parts, quantity
from ioc_fem.plots.set_panels import draw_multipliers, draw_s_fails
from ioc_fem.plots.surface import draw_surface
from ioc_fem.plots.time_figures import (
    has_snapshots,
    in_snapshots,
    panels_of_signals,
    signals_spec,
    snapshots_spec,
    trajectories_spec,
)
from ioc_fem.plots.time_panels import draw_reference
from ioc_fem.results.component import Component, component_of
from ioc_fem.results.result import Result, each_of
from ioc_fem.solvers.run import Status

MOST_SETS = 8  # of measurements, in one figure
MOST_PANELS = 23  # likewise, of cases
SHARED = (
    "w",
    "error_bars",
    "lambda",
    "mesh",
    "measurements",
    "beta",
    "profiles",
    "history",
    "surface",
)
OF_W = "The reference control w."
ALIASES = {"profile": "profiles", "lam": "lambda", "state": "y", "active_sets": "sets"}


def plot(result: Result, what: str | None = None, ax: Any = None, **options: Any) -> Any:
    """`Solution.plot`."""
    what = what or ("w" if hasattr(ax, "figure") else "fields")
    if (case := options.pop("case", None)) is not None:
        result = result.case(case)
    if (component := options.pop("component", None)) is not None:
        result = component_of(result, component)
    what = ALIASES.get(what, what)
    if (time := options.pop("time", None)) is not None:
        if not has_snapshots(result, what):
            raise InputError(f"the figure {what!r} of this result is no snapshot", key="time")
        options["cut"] = Moment(time, options.get("cut"))
    elif what in in_snapshots(result, [*available(result), *MAPS]) and not hasattr(ax, "figure"):
        return _stamped(result, snapshots_spec(result, [what], options)).show(ax)
    return spec(result, what, **options).show(ax)


def domain_dimension(result: Result) -> int:
    """That of a control in the domain and without time; else 0."""
    return result.mesh.dimension if base_of(result.mesh) is result.problem.mesh else 0


def figure_specs(result: Result, separate: bool = False) -> list[FigureSpec]:
    """What a result folder holds; with `separate`, also each panel as a figure of its own."""
    solved, dimension = not result.predicted, domain_dimension(result)
    components = range(result.mesh.count if isinstance(result.mesh, Components) else 0)
    shared = {
        "fields": bool(result.outcomes),
        "error_bars": bool(result.error_bars) and (result.predicted or result.problem.w is None),
        "measurements": bool(result.fits),
        "beta": result.beta_choice is not None,
        "profiles": bool(result.parameters),
        "surface": dimension == 2 and result.problem.w is None and not components,
        "history": result.problem.w is None,
        **dict.fromkeys(available(result), separate and bool(result.outcomes)),
    }
    named = {name: spec(result, name) for name, keep in shared.items() if keep}
    if "error_bars" in named and is_solid(result, "w") and not components:
        named["error_bars"] = _stamped(result, band_spec(result, {}, through_peak(result)))
    specs = list(named.values())
    for tag, case in case_tags(result).items():
        own = {
            "fields": True,
            "fit": bool(observed_names(case)),
            "signals": is_signals(result.mesh),
            "trajectories": is_signals(result.problem.state_mesh),
            "snapshots": bool(in_snapshots(case)),
            "slices": bool(_sliced(case)),
            "stationarity": solved and bool(case.verdict.biactive.any()),
            **dict.fromkeys([*available(case), *MAPS, "multipliers"], separate),
            "eta": separate and case.eta is not None,
        }
        specs += [replace(spec(case, k), name=k + tag) for k, keep in own.items() if keep]
        for k in components if solved else ():
            specs.append(replace(spec(component_of(case, k), "fields"), name=f"fields_{k}{tag}"))
    if not solved:
        return specs
    alone = next((own for own in specs if own.name == "w"), None)
    first = replace(alone, caption=OF_W) if alone else _stamped(result, _reference(result))
    return [first, *(own for own in specs if own is not alone)]


def _reference(result: Result) -> FigureSpec:
    """The w that a report begins with."""
    caption = f"{OF_W} {hatching.CAPTION}" if result.problem.w is None else OF_W
    if is_solid(result, "w"):
        caption += " The three cuts meet near where w is largest in size."
        found = _slices(result, {}, ["w"], through_peak(result))
    elif has_snapshots(result, "w"):
        found = snapshots_spec(result, ["w"], {})
    elif is_signals(result.mesh):
        found = panels_of_signals(result, draw_reference)
    else:
        found = _unstamped(result, "w", {})
        found = replace(found, panel=(1.25 * found.panel[0], 1.25 * found.panel[1]))
    return replace(found, name="w", caption=caption)


def stamp(ax: Any, *results: Result) -> None:
    """Add the units. And no picture of an iterate may pass for that of a solution."""
    add_units(ax, results[0].units, in_time(results[0].problem))
    if any(result.status != Status.CONVERGED for result in results):
        style.warn(ax, "not converged", 0.88 if ax.name == "3d" else 0.97)


def spec(result: Result, name: str, **options: Any) -> FigureSpec:
    return _stamped(result, _unstamped(result, name, options))


def _stamped(result: Result, plain: FigureSpec) -> FigureSpec:
    def draw(*axes: Any) -> None:
        plain.draw(*axes)
        if result.part is not None and plain.name not in SHARED:
            _name_case(axes[0], result)
        for ax in axes:
            stamp(ax, result)

    return replace(plain, draw=draw)


def _name_case(ax: Any, case: Result) -> None:
    ax.title.set_text(f"{style.literal(str(case.part)[:24])}: {ax.get_title()}")


def _unstamped(result: Result, name: str, options: dict[str, Any]) -> FigureSpec:
    options = with_cut(result, options) if name in ("fields", "fit", "y", "y_o") else options
    width, height = panel_size(mesh_of(result, name), options.get("cut"))
    if result.outcomes and name not in SHARED:
        return _across_cases(result, name, (width, height), options)
    if name == "error_bars" and result.error_bars:
        return band_spec(result, options)
    if name == "profiles" and result.parameters:
        return _profiles(result)
    if name in (*FIELDS, *MAPS, *other_parts(result)):
        if name in FIELDS:
            quantity(result, name)  # refuse before a window opens
        size = (1.3 * width, 1.3 * height)
        return FigureSpec(name, "", lambda ax: draw_map(ax, result, name, **options), size)
    if name == "mesh":
        draw = partial(draw_mesh, mesh=result.problem.mesh, **options)
        return FigureSpec(name, "", draw, (1.5 * width, 1.5 * height))
    if name == "eta":
        indicator(result)
        draw = partial(draw_indicator, result=result, **options)
        return FigureSpec(name, "", draw, (1.3 * width, 1.3 * height))
    if name == "fields":
        return _fields(result, (width, height), options)
    if name == "fit" and observed_names(result):
        return _fit(result, (width, height), options)
    if name in ("fit", "measurements") and result.fits:
        return _measurements(result, options)
    if name == "beta" and result.beta_choice:
        caption = (
            f"β was chosen {result.beta_choice}. The criterion estimates the error in predicting "
            "new measurements, their own noise included."
        )
        return FigureSpec(name, caption, partial(draw_choice, result=result), (3.6, 2.4))
    if name == "multipliers":
        return FigureSpec(name, "", partial(draw_multipliers, result=result, **options), (2.8, 2.8))
    if name == "stationarity":
        return _stationarity(result, options)
    if name == "history":
        caption = "The residual after each step, on each mesh that the solver used."
        return FigureSpec(name, caption, lambda ax: draw_history(ax, [result]), (4.4, 2.5))
    if name == "surface" and isinstance(result.mesh, Components):
        raise InputError("a surface shows one component of w; choose it", key="component")
    if name == "trajectories" and is_signals(result.problem.state_mesh):
        return trajectories_spec(result)
    if name == "surface" and domain_dimension(result) > 1:
        draw = partial(draw_surface, field=quantity(result, "w"), **options)
        return FigureSpec(name, OF_W, draw, (4, 4), projection="3d")
    if name == "slices" and _sliced(result):
        if "cut" in options:
            raise InputError("the slices cut along each axis; choose a single field", key="cut")
        return _slices(result, options, _sliced(result), AXES)
    if name == "snapshots" and in_snapshots(result):
        return snapshots_spec(result, in_snapshots(result), options)
    if name == "signals" and is_signals(result.mesh):
        return signals_spec(result)
    extra = ["surface"] * (domain_dimension(result) > 1) + ["slices"] * bool(_sliced(result))
    extra += ["snapshots"] * bool(in_snapshots(result)) + ["signals"] * is_signals(result.mesh)
    extra += ["error_bars"] * bool(result.error_bars)
    extra += ["trajectories"] * is_signals(result.problem.state_mesh)
    has = {"fit": observed_names(result), "measurements": result.fits, "beta": result.beta_choice}
    extra += [name for name, data in (has | {"profiles": result.parameters}).items() if data]
    extra += ["mesh"] if result.eta is None else ["mesh", "eta"]
    names = [*available(result), *MAPS, "fields", "multipliers", "stationarity", *extra, "history"]
    raise InputError(f"this result has no figure {name!r}; it has {', '.join(names)}")


def _across_cases(
    result: Result, name: str, size: tuple[float, float], options: dict[str, Any]
) -> FigureSpec:
    """One field in each case that has it, on one scale; "fields" is w, and then each u."""
    cases, field = each_of(result), "u" if name == "fields" else name
    if field not in FIELDS and field not in MAPS:
        if name == "fit" and result.fits and not any(map(observed_names, cases)):
            return _measurements(result, options)
        found = _unstamped(cases[0], name, options)  # which refuses a name that is none
        if cases[1:]:
            cause = (
                f"each case has its own figure {name!r}; choose one of {', '.join(result.cases)}"
            )
            raise InputError(cause, key="case")
        return found
    cases = [case for case in cases if field in (*available(case), *MAPS)] or cases[:1]
    span = {"span": Range.of([quantity(case, field) for case in cases])} if field in FIELDS else {}
    first, shown = [result] * (name == "fields"), cases[:MOST_PANELS]
    count = len(first) + len(shown)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = ceil(count / columns)

    def draw(*axes: Any) -> None:
        _label_outer(axes[:count], result.mesh, columns)
        for ax, own in zip(axes, [*first, *shown], strict=False):
            if own is result:
                draw_map(ax, result, "w", **options)
                continue
            draw_map(ax, own, field, **options_for(field, span | options))
            _name_case(ax, own)
        _label_outer(axes[:count], result.mesh, columns)
        for ax in axes[count:]:
            ax.set_axis_off()

    caption = (
        "The w that the cases share, and each case's u on one scale. Hatched with lines (unseen): "
        "u is held at a bound in every case. Dotted (indirect): no case observed u there."
    ) + f" These are the first {MOST_PANELS} cases." * (len(cases) > MOST_PANELS)
    return FigureSpec(name, caption * len(first), draw, size, rows, columns)


def _profiles(result: Result) -> FigureSpec:
    def draw(*axes: Any) -> None:
        for name, whole, near in zip(result.parameters, axes[::2], axes[1::2], strict=True):
            draw_profile(whole, result, name)
            draw_near(near, result, name)

    caption = (
        "The objective J against each unknown parameter, with w and the others fitted again. The "
        "line follows the lowest minimum, and each trial is a point on or above the true profile. "
        "The band is one standard error; that describes the profile if the parabola does."
    )
    return FigureSpec("profiles", caption, draw, (3.0, 2.1), len(result.parameters), 2)


def _overview(result: Result, size: tuple[float, float], options: dict[str, Any]) -> FigureSpec:
    """Without the multipliers: of a prediction, or of vectors."""
    known = available(result)
    first = ["w", "u"] if result.predicted else ["u_o", "u", "w"]
    names = [name for name in (*first, "y", *other_parts(result)) if name in known] + ["sets"]
    columns = 2 if len(names) == 4 else 3
    pair = [quantity(result, name) for name in ("u_o", "u") if name in names]

    def draw(*axes: Any) -> None:
        _label_outer(axes[: len(names)], result.mesh, columns)
        for ax, name in zip(axes, names, strict=False):
            span = {"span": Range.of(pair)} if name in ("u_o", "u") else {}
            draw_map(ax, result, name, **span, **options_for(name, options))
        _label_outer(axes[: len(names)], result.mesh, columns)
        for ax in axes[len(names) :]:
            ax.set_axis_off()

    caption = "The w that was learnt, what it makes the controller do, and where u is on a bound."
    if isinstance(result.mesh, Components):
        caption += (
            " Colours show the size of a vector; along a line, each component is a curve. Hatches"
            " mark where the data does not see some component of w."
        )
    return FigureSpec("fields", caption, draw, size, ceil(len(names) / columns), columns)


def _fields(result: Result, size: tuple[float, float], options: dict[str, Any]) -> FigureSpec:
    if result.predicted or isinstance(result.mesh, Components):
        return _overview(result, size, options)
    known = [*available(result), *MAPS]
    first, last, *_ = (name for name in ("u_o", "y_o", "y", "s_fails", "nu") if name in known)
    last = "y" if "y" in known and first != "y" else last
    names = [first, "u", "w", "xi", "p", "mu", "lambda", "sets", last]
    spans: dict[str, dict[str, Range]] = {}
    if first == "u_o":  # one scale for both, unless u would be lost on it
        pair = [quantity(result, "u"), quantity(result, "u_o")]
        own, both = Range.of(pair[:1]), Range.of(pair)
        if own.high - own.low > (both.high - both.low) / 2:
            spans = {"u": {"span": both}, "u_o": {"span": both}}

    def draw(*axes: Any) -> None:
        _label_outer(axes, result.mesh)  # first for the legends, which need to know
        for ax, name in zip(axes, names, strict=True):
            draw_map(ax, result, name, **spans.get(name, {}), **options_for(name, options))
        _label_outer(axes, result.mesh)

    caption = (
        "The solution, its multipliers and its active sets. Inactive: u is off its bounds. "
        "Strongly active: ξ ≠ 0. Biactive: neither. Triangles mark where w is on a bound. "
        f"ν equals p. {hatching.CAPTION} Values at the level of the "
        "residuals are drawn as zero, and an arrow on a colour bar means that a few lie beyond it."
    )
    if isinstance(result, Component):
        caption = f"Component {result.number}, with its multipliers and its active sets."
    return FigureSpec("fields", caption, draw, size, 3, 3)


def _fit(result: Result, size: tuple[float, float], options: dict[str, Any]) -> FigureSpec:
    names = observed_names(result)

    def draw(*axes: Any) -> None:
        for row, name in enumerate(names):
            draw_fit(axes[3 * row : 3 * row + 3], result, name, **options)
            if axes[3 * row].get_xlabel() != "number":
                _label_outer(axes[3 * row : 3 * row + 3], mesh_of(result, name))

    caption = (
        "The observation and the solution on one scale, and their difference. Dots are measuring "
        "points. What was not observed is grey."
    )
    return FigureSpec("fit", caption, draw, size, len(names), 3)


def _measurements(result: Result, options: dict[str, Any]) -> FigureSpec:
    fits, word = list(result.fits.values()), "predicted" if result.predicted else "fitted"
    fits = fits if len(fits) <= MOST_SETS else sorted(fits, key=lambda own: -own.chi_square)

    def draw(*axes: Any) -> None:
        for fit, left, right in zip(fits[:MOST_SETS], axes[::2], axes[1::2], strict=True):
            draw_agreement(left, fit, word)
            draw_residuals(right, fit, mesh_of(result, fit.data.of), **options)

    caption = (
        f"Measured against {word} values, and the residuals ({word} − measured)/σ by place. A good "
        "fit leaves residuals of size 1 without a pattern. Crosses and rings mark outliers."
    ) + f" These are the {MOST_SETS} sets that fit worst." * (len(fits) > MOST_SETS)
    return FigureSpec("measurements", caption, draw, (2.7, 2.4), len(fits[:MOST_SETS]), 2)


def _label_outer(axes: Sequence[Any], mesh: Mesh, columns: int = 3) -> None:
    """Keep coordinates on the rim of a grid of panels. In 1D, each has values of its own."""
    for index, ax in enumerate(
        () if space_of(mesh).embedded else axes
    ):  # there the state has other axes
        if index < len(axes) - columns:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        if mesh.dimension > 1 and index % columns:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)


def _stationarity(result: Result, options: dict[str, Any]) -> FigureSpec:
    def draw(*axes: Any) -> None:
        draw_multipliers(axes[0], result)
        draw_s_fails(axes[1], result, **options)

    caption = (
        "On biactive cells, S-stationarity needs μ ≤ 0 and ν ≤ 0; M-stationarity also allows "
        "μν = 0. At u_b both signs turn. These are the multipliers returned with the solution; "
        "others may exist. Rings mark cells that are too small to see, or off the slice."
    )
    return FigureSpec("stationarity", caption, draw, (2.8, 2.8), 1, 2, stacks=True)


def _sliced(result: Result) -> list[str]:
    """What lives inside a solid: the control, or else the state."""
    if is_solid(result, "u"):
        return ["u", "w", "sets"]
    return ["y"] * ("y" in available(result) and is_solid(result, "y"))


def _slices(
    result: Result, options: dict[str, Any], names: list[str], cuts: Sequence[Cut]
) -> FigureSpec:
    spans = {name: Range.of([quantity(result, name)]) for name in names if name in FIELDS}

    def draw(*axes: Any) -> None:
        for ax, (name, cut) in zip(axes, product(names, cuts), strict=True):
            own = {"cut": cut, "colorbar": cut == cuts[-1], "span": spans.get(name)}
            draw_map(ax, result, name, **options_for(name, own | options))

    caption = "u, w and the active sets" if names[1:] else "The state y"
    caption += " on three planes through the middle of the domain."
    return FigureSpec("slices", caption, draw, (2.1, 2.1), len(names), 3)
