"""The figures of a study, by name."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ioc_fem.errors import InputError
from ioc_fem.plots import result_figures
from ioc_fem.plots.field_panel import draw_field, panel_size
from ioc_fem.plots.figure_spec import FigureSpec
from ioc_fem.plots.history import draw_history
from ioc_fem.plots.quantities import FIELDS, Range, quantity
from ioc_fem.postprocess.result import Result
from ioc_fem.studies import curves
from ioc_fem.studies.curves import MOST_CURVES, symbol
from ioc_fem.studies.rows import RATES, Row
from ioc_fem.studies.tables import FAMILIES, HEADS

if TYPE_CHECKING:
    from ioc_fem.studies.result import Study

MOST_LEVELS = 5  # in a row of maps
MOST_DRAWN = 4  # chains whose fields a study folder shows
TITLES = {
    "errors": "errors",
    "norms": "least-norm multipliers",
    "differences": "differences of multipliers",
    "measures": "measures of sets",
}
CAPTIONS = {
    "errors": "Errors against h. Triangles are reference slopes. Values below the solver's "
    "tolerance are left out.",
    "norms": "L² norms of the least-norm multipliers; ν = p. Flat curves are bounded multipliers.",
    "differences": "L² differences of the least-norm multipliers to the next finer level. Curves "
    "that fall towards the left are multipliers that converge.",
    "measures": "The measure of the biactive set, and of its part where the least-norm multipliers "
    "fail S. A level on which a set is empty is left out.",
    "levels": "The solution across levels, on one scale in each row.",
    "multipliers": "The least-norm multipliers across levels, on one scale in each row; ν = p.",
}
ACROSS: dict[str, tuple[str, ...]] = {
    "levels": ("u", "w", "xi", "sets"),
    "multipliers": ("p", "mu", "lambda", "s_fails"),
}


def figure_specs(study: Study) -> Iterator[FigureSpec]:
    """What a study folder holds. Runs are read one chain at a time."""
    converged = [row for row in study.rows if row["status"] == "converged"]
    for name, columns in FAMILIES.items():
        if study.levels > 1 and any(row[c] is not None for row in converged for c in columns):
            yield spec(study, name)
    finest = [row for row in converged if row["level"] == study.levels - 1]
    if len({row["variant"] for row in finest}) > 1:
        yield spec(study, "sweep")
    if finest and study.starts > 1:
        yield spec(study, "starts")
    for number in list(study.distinct_chains())[:MOST_DRAWN]:
        results = _results(study, number)
        for name in (*ACROSS, *["surface"] * (results[0].mesh.dimension == 2), "history"):
            tag = "" if len(study.chains) == 1 else f"-{number}"
            yield replace(_of_chain(results, name, {}), name=name + tag)


def spec(study: Study, name: str, chain: int | None = None, **options: Any) -> FigureSpec:
    name = result_figures.ALIASES.get(name, name)
    if chain is not None and not -len(study.chains) <= chain < len(study.chains):
        raise InputError(f"chain: this study has chains 0 to {len(study.chains) - 1}, not {chain}")
    if name in (*ACROSS, *FIELDS, *result_figures.MAPS, "surface", "history"):
        return _of_chain(_results(study, chain or 0), name, options)
    if name in ("sweep", "starts"):
        return _compared(study, name, **options)
    if name in FAMILIES or name in RATES.values() or name in HEADS.keys() - {"excess"}:
        chains = study.distinct_chains().values() if chain is None else [study.chains[chain]]
        return _against_h(study, name, list(chains), **options)
    names = [*FAMILIES, "sweep", "starts", *ACROSS, "surface", "history"]
    raise InputError(
        f"a study has no figure {name!r}; it has {', '.join(names)}, columns and fields"
    )


def _entry(row: Row, keys: Sequence[str]) -> str:
    """A row's line in a legend whose title lists the keys."""
    return curves.wrapped("; ".join(str((row | row["swept"])[key]) for key in keys))


def _against_h(study: Study, name: str, chains: list[list[Row]]) -> FigureSpec:
    """One chain has all columns in one panel. Several have a panel for each column."""
    chains = [rows for rows in chains if any(row["h"] for row in rows)]
    if not chains:
        raise InputError("this study has no result to draw")
    columns, caption = FAMILIES.get(name, (name,)), CAPTIONS.get(name, "")
    if len(chains) == 1 and name in FAMILIES:

        def together(axes: list[Any]) -> None:
            own = [(symbol(column), chains[0], column) for column in columns]
            curves.draw_curves(axes[0], own, TITLES[name])
            curves.beside(axes[0])

        return FigureSpec(name, caption, together)
    rows, keys = 2 if len(columns) == 4 else 1, [*study.swept, *["start"] * (study.starts > 1)]

    def draw(axes: list[Any]) -> None:
        for ax, column in zip(axes, columns, strict=True):
            each = [(_entry(own[0], keys), own, column) for own in chains[:MOST_CURVES]]
            curves.draw_curves(ax, each, symbol(column))
        if len(chains) > 1:
            curves.beside(axes[len(axes) // rows - 1], curves.wrapped("; ".join(keys)))

    if len(chains) > MOST_CURVES:
        caption += f" These are the first {MOST_CURVES} of {len(chains)} chains."
    size = (3.6, 2.7) if len(columns) == 1 else (2.6, 2.4)
    return FigureSpec(name, caption, draw, size, rows, len(columns) // rows)


def _compared(study: Study, name: str) -> FigureSpec:
    finest = [row for row in study.rows if row["level"] == study.levels - 1 and row["solution"]]
    if not finest or (name == "sweep" and not study.swept):
        raise InputError(f"this study has nothing to show in the figure {name!r}")
    if name == "sweep":  # the best solution of each problem
        finest = list({row["variant"]: row for row in finest if row["solution"] == 1}.values())
    others = study.swept[name == "sweep" :]
    groups: dict[str, list[Row]] = {}
    for row in finest:
        groups.setdefault(_entry(row, others), []).append(row)
    groups = dict(list(groups.items())[:MOST_CURVES])

    def draw(axes: list[Any]) -> None:
        if name == "starts":
            curves.draw_starts(axes[0], groups)
        else:
            for ax, column in zip(axes, ("objective", *FAMILIES["measures"]), strict=True):
                curves.draw_sweep(ax, study.swept[0], groups, column)
        if others:
            curves.beside(axes[-1], curves.wrapped("; ".join(others)))

    if name == "starts":
        caption = "The objective that each start reaches on the finest level."
        return FigureSpec(name, caption, draw, (4.2, 2.5))
    caption = (
        "The finest level: its objective, the measure of its biactive set and of where S fails."
    )
    return FigureSpec(name, caption, draw, (2.6, 2.2), 1, 3)


def _results(study: Study, chain: int) -> list[Result]:
    rows = study.chains[chain]
    return [study.run(row).shown for row in [row for row in rows if row["folder"]] or rows]


def _of_chain(results: Sequence[Result], name: str, options: dict[str, Any]) -> FigureSpec:
    if name == "surface":
        drawn = result_figures.spec(results[-1], name, **options)
        return replace(drawn, caption="The reference control w on the finest level.")
    if name == "history":
        caption = "The residual after each step. Each level starts from the one before."
        return FigureSpec(name, caption, lambda axes: draw_history(axes[0], results), (5.5, 2.5))
    names, results = ACROSS.get(name, (name,)), results[-MOST_LEVELS:]
    caption, finest = CAPTIONS.get(name, ""), results[-1].mesh
    if finest.dimension == 1 and name not in result_figures.MAPS:
        names = names[:3]

        def overlay(axes: list[Any]) -> None:
            for ax, field in zip(axes, names, strict=True):
                quantities = [quantity(result, field) for result in results]
                for result, own in zip(results, quantities, strict=True):
                    draw_field(ax, own, span=Range.of(quantities), **options)
                    ax.lines[-1].set(label=f"{len(result.u):,} cells", linewidth=1)
            curves.beside(axes[-1])

        return FigureSpec(
            name,
            caption.replace(", on one scale in each row", ""),
            overlay,
            (2.7, 2.1),
            1,
            len(names),
        )

    def grid(axes: list[Any]) -> None:
        for i, field in enumerate(names):
            span = (
                None
                if field in result_figures.MAPS
                else Range.of([quantity(r, field) for r in results])
            )
            for j, result in enumerate(results):
                ax, own = axes[i * len(results) + j], result_figures.options_for(field, options)
                last = j == len(results) - 1
                result_figures.draw_map(ax, result, field, **{"span": span, "colorbar": last} | own)
                if j == 0:
                    ax.set_ylabel(ax.get_title().replace(", ", "\n"))
                ax.set(title=f"{len(result.u):,} cells" * (i == 0), xlabel="", xticks=[], yticks=[])
                if j:
                    ax.set_ylabel("")

    width, height = panel_size(finest, options.get("cut"))
    return FigureSpec(name, caption, grid, (0.78 * width, 0.78 * height), len(names), len(results))
