"""The figures of a study, by name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import Any

from ioc_fem.convergence.rows import BOUNDS, FAMILIES, FIT, RATES, Row
from ioc_fem.convergence.study_data import StudyData
from ioc_fem.errors import InputError
from ioc_fem.geometry.components import count_of
from ioc_fem.plots import result_figures
from ioc_fem.plots import study_curves as curves
from ioc_fem.plots.field_panel import draw_field, panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.plots.fit_panels import observed_names
from ioc_fem.plots.history import draw_history
from ioc_fem.plots.maps import MAPS, draw_map, options_for
from ioc_fem.plots.quantities import FIELDS, Range, mesh_of, quantity
from ioc_fem.plots.study_curves import MOST_CURVES, symbol
from ioc_fem.plots.study_meshes import ROWS, meshes_spec
from ioc_fem.plots.study_tables import BETA, HEADS, MEASURES
from ioc_fem.plots.style import colour, headed, legend_beside
from ioc_fem.results.component import component_of
from ioc_fem.results.result import Result, each_of

MOST_LEVELS = 5  # in a row of maps
MOST_DRAWN = 4  # chains whose fields a study folder shows
TITLES = {
    "estimate": "error of the objective",
    "norms": "least-norm multipliers",
    "differences": "differences of multipliers",
    "measures": "measures of sets",
}
CAPTIONS = {
    "errors": "Errors as the mesh is refined. Triangles are reference slopes for steady rates. "
    "Values below the solver's tolerance are left out.",
    "estimate": "The estimated error of the objective J, beside its distance to the exact value, "
    "or else to the extrapolated one or the finest level's. An estimate is no bound.",
    "norms": "L² norms of the least-norm multipliers; ν = p. Flat curves suggest a bound.",
    "differences": "L² differences of the least-norm multipliers to the next finer level. Curves "
    "that fall steadily towards the finer meshes suggest convergence.",
    "measures": "The measure of the biactive set, and of its part where the least-norm multipliers "
    "fail S. A level on which a set is empty is left out.",
    "starts": "The objective that each start reaches on the finest level.",
    "sweep": "The finest level: its objective, the measure of its biactive set and of where "
    "S fails; with an upper bound, also of where each bound is reached.",
    "l-curve": "The roughness of w against the misfit on the finest level, as β varies. A good β "
    "lies near the corner.",
    "fit": "The observation and the finest level's solution on one scale, and their difference.",
    "beta": "β was chosen on level 0, at the least estimated error in predicting new measurements.",
    "profiles": "The objective against each unknown parameter on the finest level, with w and the "
    "others fitted again. The band is one standard error.",
    "surface": "The reference control w on the finest level.",
    "history": "The residual after each step. Each level starts from the one before.",
    "levels": "The solution across levels.",
    "multipliers": "The least-norm multipliers across levels; ν = p.",
}
ACROSS = {"levels": ["u", "w", "xi", "sets"], "multipliers": ["p", "mu", "lambda", "s_fails"]}
OF_ONE_LEVEL = {"surface": -1, "fit": -1, "beta": 0, "profiles": -1}


def figure_specs(study: StudyData) -> Iterator[FigureSpec]:
    """What a study folder holds. Runs are read one chain at a time."""
    converged = [row for row in study.rows if row["status"] == "converged"]
    for name, columns in (FAMILIES | {"errors": study.errors}).items():
        if study.levels > 1 and any(row[c] is not None for row in converged for c in columns):
            yield spec(study, name)
    if study.levels > 1 and any(row["estimate"] is not None for row in converged):
        yield spec(study, "estimate")
    if _is_sweep(study):
        yield spec(study, "sweep")
    if _l_curve_rows(study):
        yield spec(study, "l-curve")
    if study.finest and study.starts > 1:
        yield spec(study, "starts")
    for number in list(study.distinct_chains())[:MOST_DRAWN]:
        results = _results(study, number)
        tag = "" if len(study.chains) == 1 else f"-{number}"
        possible = {
            "surface": result_figures.domain_dimension(results[0]) == 2
            and count_of(results[0].mesh) == 1,
            "fit": bool(observed_names(results[0])),
            "beta": results[0].beta_choice is not None,
            "profiles": bool(results[-1].parameters),
            "meshes": study.adaptive and all(result.eta is not None for result in results),
        }
        for name in (*ACROSS, "meshes", *OF_ONE_LEVEL, "history"):
            if possible.get(name, True):
                yield replace(_of_chain(study, results, name, {}), name=name + tag)


def default_figure(study: StudyData, one_panel: bool) -> str:
    if study.levels > 1:
        return "errors"
    if one_panel:
        return "errors" if study.exact else "w"
    return "sweep" if _is_sweep(study) else "starts" if study.starts > 1 else "levels"


def _is_sweep(study: StudyData) -> bool:
    return len({row["variant"] for row in study.finest}) > 1


def spec(study: StudyData, name: str, chain: int | None = None, **options: Any) -> FigureSpec:
    name = result_figures.ALIASES.get(name, name)
    if chain is not None and not -len(study.chains) <= chain < len(study.chains):
        raise InputError(f"chain: this study has chains 0 to {len(study.chains) - 1}, not {chain}")
    if name in (*ACROSS, *FIELDS, *MAPS, *ROWS, *OF_ONE_LEVEL, "history"):
        results = _results(study, chain or 0, options.pop("case", None))
        if (component := options.pop("component", None)) is not None:
            results = [component_of(own, component) for own in results]
        return _of_chain(study, results, name, options)
    if name in ("sweep", "starts", "l-curve"):
        return _compared(study, name, **options)
    if name in FAMILIES or name in RATES.values() or name in HEADS.keys() - {"excess"}:
        chains = study.distinct_chains().values() if chain is None else [study.chains[chain]]
        return _by_level(study, name, list(chains), **options)
    own = [*FAMILIES, "estimate", "sweep", "l-curve", "starts", *ACROSS, "meshes", *OF_ONE_LEVEL]
    names = ", ".join([*own, "history"])
    raise InputError(f"a study has no figure {name!r}; it has {names}, columns and fields")


def _entry(row: Row, keys: Sequence[str]) -> str:
    """A row's line in a legend whose title lists the keys."""
    return curves.wrapped("; ".join(str((row | row["swept"])[key]) for key in keys))


def _legend_title(keys: Sequence[str]) -> str:
    return (";\n" if len("".join(keys)) > 36 else "; ").join(map(curves.key_label, keys))


def _l_curve_rows(study: StudyData) -> list[Row]:
    """The best solution of each problem of a sweep over β, if there is a curve to draw."""
    best = {row["variant"]: row for row in study.finest if row["solution"] == 1}
    rows = [row for row in best.values() if _misfit(row)]
    return rows if BETA & set(study.swept) and len({row["beta"] for row in rows}) > 1 else []


def _misfit(row: Row) -> str | None:
    return next((name for name in FIT if "misfit" in name and row[name] is not None), None)


def _with_distances(study: StudyData, rows: list[Row]) -> tuple[str, list[Row]]:
    """How far each level's objective is from the best known, with a label for that."""
    if "objective" in study.exact:
        return "error", [row | {"distance": row["error_objective"]} for row in rows]
    good = [row for row in rows if row["status"] == "converged"]
    limit = good[-1]["objective_extrapolated"] if good else None
    best = good[-1]["objective"] if good and limit is None else limit
    label = "distance to the\n" + ("finest level" if limit is None else "extrapolated $J$")
    return label, [
        row | {"distance": abs(row["objective"] - best) if row in good else None} for row in rows
    ]


def _by_level(study: StudyData, name: str, chains: list[list[Row]]) -> FigureSpec:
    """One chain has all columns in one panel. Several have a panel for each column."""
    chains = [rows for rows in chains if any(row["h"] for row in rows)]
    if not chains:
        raise InputError("this study has no result to draw")
    columns, caption = FAMILIES.get(name, (name,)), CAPTIONS.get(name, "")
    columns = study.errors if name == "errors" else columns
    if study.levels == 1:  # no differences; only what is known exactly
        columns = (
            tuple(c for c in columns if any(r[0][c] is not None for r in chains)) or columns[:1]
        )
    by_cells, labels = study.adaptive or name == "estimate", {c: symbol(c) for c in columns}
    length = study.units.get("length", "")
    if name == "estimate":
        meanings, extended = zip(*(_with_distances(study, rows) for rows in chains), strict=True)
        meaning = meanings[0] if len(set(meanings)) == 1 else "distance to the\nbest known $J$"
        chains, columns = list(extended), (name, "distance")
        labels["distance"] = meaning
    if len(chains) == 1 and len(columns) > 1:

        def together(ax: Any) -> None:
            own = [(labels[column], chains[0], column) for column in columns]
            curves.draw_curves(ax, own, TITLES.get(name, name), by_cells, length)
            legend_beside(ax)

        return FigureSpec(name, caption, together)
    rows, keys = 2 if len(columns) >= 4 else 1, study.chain_keys

    def draw(*axes: Any) -> None:
        for ax, column in zip(axes, columns, strict=False):
            each = [(_entry(own[0], keys), own, column) for own in chains[:MOST_CURVES]]
            curves.draw_curves(ax, each, labels[column], by_cells, length)
        for ax in axes[len(columns) :]:
            ax.set_axis_off()
        if len(chains) > 1:
            legend_beside(axes[len(axes) // rows - 1], _legend_title(keys))

    if len(chains) > MOST_CURVES:
        caption += f" These are the first {MOST_CURVES} of {len(chains)} chains."
    size = (3.6, 2.7) if len(columns) == 1 else (2.6, 2.4)
    return FigureSpec(name, caption, draw, size, rows, ceil(len(columns) / rows), stacks=rows == 1)


def _compared(study: StudyData, name: str) -> FigureSpec:
    finest, others = study.finest, study.swept
    if name == "l-curve":
        finest, others = _l_curve_rows(study), [key for key in others if key not in BETA]
    if not finest or (name == "sweep" and not study.swept):
        raise InputError(f"this study has nothing to show in the figure {name!r}")
    if name == "sweep":  # the best solution of each problem, against the first key
        finest = list({row["variant"]: row for row in finest if row["solution"] == 1}.values())
        others = study.swept[1:]
    groups: dict[str, list[Row]] = {}
    for row in finest:
        groups.setdefault(_entry(row, others), []).append(row)
    groups = dict(list(groups.items())[:MOST_CURVES])
    columns = ["objective", *FAMILIES["measures"]]
    if {"u_b", "w_b"} & set(study.terms):
        columns += [column for column in BOUNDS if column[:3] in study.terms]
    rows = ceil(len(columns) / 4) if name == "sweep" else 1

    def draw(*axes: Any) -> None:
        if name == "starts":
            curves.draw_starts(axes[0], groups)
        elif name == "l-curve":
            curves.draw_l_curve(axes[0], groups, misfit := _misfit(finest[0]) or "")
            axes[0].set_xlabel(headed(HEADS[misfit].text, study.units.get(MEASURES[misfit], "")))
        else:
            for ax, column in zip(axes, columns, strict=False):
                curves.draw_sweep(ax, study.swept[0], groups, column)
            for ax in axes[len(columns) :]:
                ax.set_axis_off()
        if others:
            legend_beside(axes[len(axes) // rows - 1], _legend_title(others))

    if name != "sweep":
        return FigureSpec(name, CAPTIONS[name], draw, (4.2, 2.7))
    return FigureSpec(
        name, CAPTIONS[name], draw, (2.6, 2.2), rows, ceil(len(columns) / rows), stacks=True
    )


def _results(study: StudyData, chain: int, case: str | None = None) -> list[Result]:
    """Of one case, by default the first."""
    rows = study.chains[chain]
    whole = [study.run(row).shown for row in [row for row in rows if row["folder"]] or rows]
    return [each_of(own)[0] if case is None else own.case(case) for own in whole]


def _of_chain(
    study: StudyData, results: Sequence[Result], name: str, options: dict[str, Any]
) -> FigureSpec:
    caption, finest = CAPTIONS.get(name, ""), results[-1].mesh
    if (case := results[-1].part) and name in ("fit", *ACROSS):
        caption += f" This is the case {case}."
    if name in OF_ONE_LEVEL:
        own = results[OF_ONE_LEVEL[name]]
        return replace(result_figures.spec(own, name, **options), caption=caption)
    if name == "history":

        def history(ax: Any) -> None:
            draw_history(ax, results)
            result_figures.stamp(ax, *results)

        return FigureSpec(name, caption, history, (5.5, 2.5))
    if study.adaptive and len(results) > MOST_LEVELS:  # neighbouring levels look much alike
        results = results[:: -max(2, finest.dimension)][::-1]
    if name in ROWS:
        return meshes_spec(results, name, **options)
    names, results = ACROSS.get(name, [name]), results[-MOST_LEVELS:]
    if mesh_of(results[-1], name).dimension == 1 and name not in MAPS:
        names = names[:3]

        def overlay(*axes: Any) -> None:
            for ax, field in zip(axes, names, strict=True):
                quantities = [quantity(result, field) for result in results]
                for result, own in zip(results, quantities, strict=True):
                    before = len(ax.lines)
                    draw_field(ax, own, span=Range.of(quantities), **options)
                    for line in ax.lines[before:]:  # one for each signal
                        line.set(color=colour(results.index(result)), linewidth=1)
                    ax.lines[-1].set(label=f"{len(result.problem.mesh.cells):,} cells")
                if ax.get_legend():
                    ax.get_legend().remove()
                result_figures.stamp(ax, *results)
            legend_beside(axes[-1])

        return FigureSpec(name, caption, overlay, (2.7, 2.1), 1, len(names), stacks=True)

    def row(*axes: Any) -> None:
        for ax, field in zip(axes, names, strict=True):
            draw_map(ax, results[0], field, **options_for(field, options))
            result_figures.stamp(ax, *results)

    if len(results) == 1:
        caption, columns = caption.replace(" across levels", ""), min(len(names), 2)
        size = panel_size(finest, options.get("cut"))
        return FigureSpec(name, caption, row, size, len(names) // columns, columns)

    def grid(*axes: Any) -> None:
        for i, field in enumerate(names):
            own = options_for(field, options)
            if field in FIELDS:
                own = {"span": Range.of([quantity(result, field) for result in results])} | own
            for j, result in enumerate(results):
                ax, last = axes[i * len(results) + j], j == len(results) - 1
                ax.tick_params(labelbottom=False)
                draw_map(ax, result, field, **{"colorbar": last} | own)
                result_figures.stamp(ax, result)
                ax.set_ylabel("" if j else ax.get_title().replace(", ", "\n"))
                ax.set_title("" if i else f"{len(result.problem.mesh.cells):,} cells")
                ax.set(xlabel="", xticks=[], yticks=[])

    caption = caption and f"{caption} Each row has one scale."
    width, height = panel_size(finest, options.get("cut"))
    return FigureSpec(name, caption, grid, (0.78 * width, 0.78 * height), len(names), len(results))
