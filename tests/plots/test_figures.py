from dataclasses import replace
from functools import cache
from io import BytesIO

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError
from ioc_fem.files import examples
from ioc_fem.plots.quantities import quantity
from ioc_fem.plots.result_figures import figure_specs, spec
from ioc_fem.solvers.run import Status


@cache
def solved(name):
    if name in ("interval", "disk", "box"):
        data = {"alpha": 1e-2, "y_d": 0.01, "u_o": "10*sin(6*x)", "zeta": "9*x - 4", "w_a": -0.01}
        return ioc_fem.solve(
            ioc_fem.Problem(ioc_fem.shape(name, 4), ioc_fem.operators.Poisson(), **data)
        )
    return ioc_fem.solve(ioc_fem.load(name))


def mapped(ax):
    return (ax.images or ax.collections)[0]


@pytest.mark.parametrize(
    ("name", "extra"), [("interval", []), ("disk", ["surface"]), ("box", ["slices"])]
)
def test_every_figure_is_drawn_in_every_dimension(name, extra):
    settings, backend = dict(mpl.rcParams), mpl.get_backend()
    wanted = {"fields", "fit", "history", *extra}
    assert wanted <= {own.name for own in figure_specs(solved(name))}
    for figure in (*wanted, "stationarity"):
        assert spec(solved(name), figure).render({"png"})["png"].startswith(b"\x89PNG")
    assert dict(mpl.rcParams) == settings and mpl.get_backend() == backend
    assert not plt.get_fignums()


def test_plot_gives_a_figure_or_the_users_own_axes():
    assert len(solved("disk").plot().axes) == 9
    figure, axes = plt.subplots(1, 4)
    assert solved("disk").plot("y", ax=axes[0]) is axes[0]
    assert "$w$" in solved("disk").plot(ax=axes[1]).get_title()
    assert solved("paper-2").plot("stationarity", ax=axes[2:]) is figure
    assert len(plt.get_fignums()) == 2
    figure.canvas.draw()


@pytest.mark.parametrize(
    ("what", "message"),
    [("y", "no field 'y'"), ("q", "no figure 'q'"), ("fields", "9 axes"), ("surface", "'3d'")],
)
def test_what_cannot_be_drawn_is_refused(what, message):
    with pytest.raises(InputError, match=message):
        solved("paper-2").plot(what, ax=plt.gca())


def test_cell_fields_are_flat_and_signed_ones_are_centred():
    solution = solved("saddle")
    cells = mapped(solution.plot("mu"))
    np.testing.assert_allclose(cells.get_array(), solution.mu, atol=1e-6)
    assert cells.norm(0) == 0.5 and cells.cmap.name == "RdBu_r"
    assert solution.w.max() > -5 * solution.w.min() > 0
    assert mapped(solution.plot("w")).norm(0) == 0.5
    assert mapped(solution.plot("u", vmin=0, vmax=9, cmap="gray")).norm.vmax == 9


def test_noise_is_not_drawn_but_a_small_solution_is():
    solution = solved("paper-1")
    noise = np.random.default_rng(0).standard_normal(len(solution.u))
    noisy = replace(solution, u=1e-13 * noise, mu=1 + 1e-12 * noise)
    assert not mapped(ax := noisy.plot("u")).get_array().any()
    assert r"u \equiv 0" in ax.texts[0].get_text() and not ax.child_axes
    assert r"\mu \equiv 1" in noisy.plot("mu").texts[0].get_text()

    data = {"upper.u_o": "4e-11*(1-x)*(1-y)", "upper.zeta": 0, "lower.y_d": 8e-13}
    tiny = ioc_fem.solve(ioc_fem.load("saddle", data))
    assert 0 < tiny.u.max() == quantity(tiny, "u").values.max() < 1e-10


@pytest.mark.parametrize("far", [-1e20, -1e300])
@pytest.mark.parametrize("key", ["lower.u_a", "upper.w_a"])
def test_a_far_bound_spoils_no_colour_scale(key, far):
    solution, plain = (ioc_fem.solve(ioc_fem.load("poisson", {key: a})) for a in (far, -1e3))
    for name in ("u", "w", "xi", "y"):
        drawn, expected = (quantity(own, name).values for own in (solution, plain))
        np.testing.assert_allclose(drawn, expected, atol=1e-5 * np.abs(expected).max())
    # Multipliers are not unique on biactive cells, but they must not be taken for noise.
    assert quantity(solution, "p").noise < 1e-4 * np.abs(quantity(plain, "p").values).max()
    assert mapped(solution.plot("u")).get_clim() == pytest.approx(
        mapped(plain.plot("u")).get_clim()
    )


def test_a_run_that_blew_up_is_still_drawn():
    solution = solved("saddle")
    broken = replace(solution, w=solution.w * np.nan, mu=solution.mu + np.inf, history=())
    for own in figure_specs(broken):
        assert own.render({"png"})["png"]


def test_the_fit_has_one_scale_and_leaves_out_what_was_not_observed():
    solution = ioc_fem.solve(ioc_fem.load("poisson", {"upper.weight": "x < 1"}))
    seen, found, difference = map(mapped, solution.plot("fit").axes)
    assert seen.get_clim() == found.get_clim() and difference.norm(0) == 0.5
    hidden = solution.mesh.centroids[:, 0] > 1
    np.testing.assert_array_equal(np.ma.getmaskarray(seen.get_array()), hidden)
    gap = found.get_array() - seen.get_array()
    np.testing.assert_allclose(difference.get_array()[~hidden], gap[~hidden])


def test_measuring_points_are_drawn_also_from_a_folder(tmp_path):
    changes = {"mesh.divisions": 4, "upper.beta": 1}
    ioc_fem.solve(ioc_fem.load("measured", changes)).save(tmp_path, plots=False)
    dots = ioc_fem.load_solution(tmp_path).plot("fit").axes[0].lines[-1].get_xydata()
    table = np.loadtxt(examples.FOLDER / "measured.csv", delimiter=",", skiprows=2)
    np.testing.assert_allclose(sorted(dots.tolist()), sorted(table[:, :2].tolist()))


@pytest.mark.parametrize("name", ["interval", "disk"])
def test_hatches_cover_the_cells_of_the_map_and_no_others(name):
    data = {"alpha": 1, "y_d": -0.2, "beta": 1e-4, "u_o": "x - 0.2", "weight": "abs(x-0.6) > 0.15"}
    solution = ioc_fem.solve(ioc_fem.Problem(ioc_fem.shape(name, 12), "identity", **data))
    centres = np.c_[solution.mesh.centroids, np.full(len(solution.u), 0.5)][:, :2]
    patches = solution.plot("w").patches
    assert len({patch.get_hatch() for patch in patches}) == 2
    for patch in patches:
        cells = getattr(solution.evidence, patch.get_label())
        np.testing.assert_array_equal(patch.get_path().contains_points(centres), cells)
    assert not solution.plot("w", hatch=False).patches


def test_each_panel_of_an_unconverged_result_says_so():
    stopped = replace(solved("saddle"), status=Status.TIME_LIMIT)
    for solution, name in [(stopped, "fit"), (stopped, "surface"), (solved("saddle"), "w")]:
        for ax in solution.plot(name).figure.axes:
            said = "not converged" in [text.get_text() for text in ax.texts]
            assert said == (solution is stopped)


def test_a_few_extreme_cells_do_not_blank_a_multiplier():
    solution = solved("saddle")
    mu = np.linspace(-1, 1, len(solution.u))
    mu[-2:] = 500
    ax = replace(solution, mu=mu).plot("mu")
    assert 1 < mapped(ax).norm.vmax <= 2 and ax.child_axes[0].patches


def test_a_figure_has_the_width_that_was_asked_for():
    png = spec(solved("disk"), "fit").render({"png"}, 3.4)["png"]
    picture = plt.imread(BytesIO(png))
    assert picture.shape[1] == 3.4 * 300
    assert picture[:, [0, -1]].min() == 1  # no label is cut off


@cache
def two_sided(dimension):
    bounds = {"u_a": -0.2, "u_b": "where(x > 0.9, -0.2, 0.3)", "w_a": -0.4, "w_b": 0.45}
    sensors = np.linspace([0.2, 0.3, 0.4], [0.8, 0.6, 0.5], 3)[:, :dimension]
    data = {
        "alpha": 0.1,
        "beta": 1e-3,
        "zeta": "-sin(7*x)",
        "u_o": "x",
        "y_o": [0.1, 0.2, 0.3],
        **bounds,
    }
    mesh = ioc_fem.shape(
        ("interval", "rectangle", "box")[dimension - 1], (40, 10, 4)[dimension - 1]
    )
    return ioc_fem.solve(ioc_fem.Problem(mesh, ioc_fem.operators.Poisson(sensors=sensors), **data))


def test_the_sets_tell_lower_bounds_from_upper():
    solution = two_sided(2)
    ax, x = solution.plot("sets"), solution.mesh.centroids[:, 0]
    legend, colours = ax.get_legend(), mapped(ax).to_rgba(mapped(ax).get_array())
    keys = dict(zip((text.get_text() for text in legend.texts), legend.legend_handles, strict=True))
    for label, cells in {
        "$u = u_a$": (solution.xi > 1e-9) & (x < 0.9),
        "$u = u_b$": (solution.xi < -1e-9) & (x < 0.9),
        "$u$ fixed": x > 0.9,
    }.items():
        assert cells.any()
        np.testing.assert_array_equal((colours == keys[label].get_facecolor()).all(axis=1), cells)
    for line, bound in zip(ax.lines[-2:], (-0.4, 0.45), strict=True):
        assert len(line.get_xdata()) == np.count_nonzero(solution.w == bound) > 0
        np.testing.assert_allclose(solution.at("w", line.get_xydata()), bound)


def test_multipliers_are_turned_at_an_upper_bound():
    upright = solved("paper-1")
    data = {"u_a": None, "u_b": 0, "u_o": -1, "zeta": -1, "w_a": None, "w_b": 0}
    mirrored = ioc_fem.solve(replace(upright.problem, **data))
    first, second = (own.plot("multipliers").lines[-1].get_xydata() for own in (upright, mirrored))
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_fit_of_sensors_is_drawn_from_a_folder(tmp_path, dimension):
    two_sided(dimension).save(tmp_path, plots=False)
    solution = ioc_fem.load_solution(tmp_path)
    readings = ioc_fem.solve_lower(solution.problem, solution.w).y
    axes, seen = solution.plot("fit").axes[3:], [0.1, 0.2, 0.3]
    for ax, values in zip(axes, (seen, readings, readings - seen), strict=True):
        drawn = ax.collections[-1].get_array() if dimension == 2 else ax.lines[0].get_ydata()
        np.testing.assert_allclose(drawn, values, rtol=1e-6)
    assert solution.misfit_y == pytest.approx(np.sqrt(np.mean((readings - seen) ** 2)))
    assert "$w = w_b$" in [text.get_text() for text in solution.plot("sets").get_legend().texts]


def test_the_users_style_is_respected():
    style = {"image.cmap": "cividis", "axes.prop_cycle": mpl.cycler(color=["k"]), "font.size": 20}
    with mpl.rc_context(style):
        assert mapped(ax := solved("saddle").plot("u")).cmap.name == "cividis"
        assert ax.xaxis.label.get_size() == 20
        assert solved("interval").plot("w").lines[0].get_color() == "k"


def test_where_s_fails_is_shown_however_small():
    solution = ioc_fem.solve(ioc_fem.load("paper-2", {"mesh.divisions": 32}))
    rings = solution.plot("s_fails").lines[-1].get_xydata()
    assert sorted(rings.round().tolist()) == [[0, 2], [2, 0]]
    pairs = solution.plot("multipliers").lines[-1]
    assert pairs.get_label() == "S fails: 2 cells"
    cells = solution.verdict.s_fails
    assert pairs.get_xydata()[0] == pytest.approx(
        [solution.mu[cells][0], solution.nu[cells][0]], abs=1e-6
    )


def test_a_large_mesh_makes_small_pdfs():
    mesh = ioc_fem.shape("l-shape", 300)
    small = solved("saddle")
    w = np.prod(np.sin(np.pi * mesh.points), axis=1)
    large = replace(small, problem=replace(small.problem, mesh=mesh), w=w, u=w[mesh.cells].mean(1))
    for name in ("u", "surface"):
        assert len(spec(large, name).render({"pdf"})["pdf"]) < 400_000
    low, high = large.plot("surface").get_zlim()
    assert (low, high) == pytest.approx((-1, 1))
