"""What the figures show."""

import numpy as np
import oracle
import pytest
import simulate

import formulations


def line_named(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label() == label)


@pytest.mark.parametrize(("ending", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_file_formats(tmp_path, ending, mark):
    formulations.plot("ho_2008", "stock", path := tmp_path / f"figure.{ending}")
    assert mark in path.read_bytes()[:400]


@pytest.mark.parametrize(
    ("example", "kind", "optimum"),
    [
        ("ho_2008", "contour", (68.61, 10.52)),
        ("ho_2008", "shipments", (12, 109_063)),
        ("mishra_shaikh_2017", "tiers", (2500, 57_210)),
    ],
)
def test_the_printed_optimum_is_marked(example, kind, optimum):
    figure = formulations.plot(example, kind)
    assert tuple(line_named(figure, "Optimum").get_xydata()[0]) == pytest.approx(optimum, rel=5e-4)
    if kind != "contour":
        assert np.nanmax(np.concatenate([line.get_ydata() for line in figure.axes[0].lines])) < optimum[1] + 1


@pytest.mark.slow
def test_the_surface_has_boundaries_and_the_optimum():
    figure = formulations.plot("ho_2008", "surface")
    assert np.ravel(line_named(figure, "Optimum").get_data_3d()) == pytest.approx([68.61, 10.52, 109_063], rel=5e-4)
    assert len(line_named(figure, "Case boundary").get_data_3d()[0]) > 10


def test_stock_encloses_what_is_held_in_each_store():
    instance = formulations.load("general")
    policy = formulations.solve(instance).policy
    flow = oracle.flow(instance, policy.cycle_time, policy.price)
    outlines = [store.get_paths()[0].vertices.T for store in formulations.plot(instance, "stock").axes[0].collections]
    areas = [abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 / 365 for x, y in outlines]
    assert areas == pytest.approx([flow.held_own, flow.held_rented], rel=1e-4)


def test_gains_cross_at_the_negotiated_price():
    figure = formulations.plot("ho_2008", "negotiation")
    agreed = formulations.solve(formulations.load("ho_2008", {"decision": "negotiated"})).policy.unit_price
    buyer, vendor = (np.interp(agreed, *line_named(figure, party).get_data()) for party in ("Buyer", "Vendor"))
    assert buyer == pytest.approx(vendor, rel=1e-5)


@pytest.mark.slow
def test_spider_and_tornado_rank_the_parameters():
    assert formulations.plot("ho_2008", "spider").axes[0].lines[0].get_label() == "Price elasticity $η$"
    tornado = formulations.plot("ho_2008", "tornado").axes[0]
    assert tornado.get_yticklabels()[0].get_text() == "Price elasticity $η$"
    longest = np.nanmax([[abs(bar.get_width()) for bar in bars] for bars in tornado.containers], axis=0)
    assert longest.min() >= 0.02 * longest.max()


def test_a_tornado_shows_the_parameters_that_are_asked_for():
    tornado = formulations.plot("laws/weibull", "tornado", parameters=["alpha", "demand.base"]).axes[0]
    assert [label.get_text() for label in tornado.get_yticklabels()] == ["Base demand $a$", "$α$"]


def darkest(figure):
    mesh = figure.axes[0].collections[0]
    row, column = np.unravel_index(np.nanargmax(mesh.get_array()), mesh.get_array().shape)
    return mesh.get_coordinates()[row : row + 2, column : column + 2].reshape(-1, 2).data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "axes"),
    [("mishra_shaikh_2017", None), ("formulas/preservation", ["spend", "T"]), ("parts/partial_backlog", ["T", "t1"])],
)
def test_a_contour_is_darkest_at_its_optimum(example, axes):
    figure = formulations.plot(example, axes=axes)
    corners, marked = darkest(figure), line_named(figure, "Optimum").get_xydata()[0]
    assert (corners.min(axis=0) <= marked).all()
    assert (marked <= corners.max(axis=0)).all()


@pytest.mark.slow
def test_shipments_are_drawn_as_whole_values():
    axes = formulations.plot("mishra_shaikh_2017").axes[0]
    assert (axes.get_ylabel(), len(axes.collections)) == ("Shipments per run $n$", 1)
    assert all(tick % 1 == 0 for tick in axes.get_yticks())


def test_a_sweep_is_drawn_with_a_line_for_each_value_of_a_second_key():
    grid = {"buyer.order_cost": [100, 200, 300], "demand.base": [1e5, 2e5]}
    lines = formulations.plot("ho_2008", "sweep", grid=grid, columns=["joint_profit"]).axes[0].lines
    drawn = np.array([line.get_ydata()[~np.isnan(line.get_ydata())] for line in lines]).T.ravel()
    assert drawn == pytest.approx(formulations.sweep("ho_2008", grid)["joint_profit"])


def test_the_stock_figure_shows_build_up_and_backlog():
    data = formulations.load("parts/gradual_delivery").to_dict()
    cycle = simulate.at(data, formulations.solve(data))
    stock, backlog = (one.get_paths()[0].vertices for one in formulations.plot(data, "stock").axes[0].collections)
    assert stock[stock[:, 1].argmax()] == pytest.approx([365 * cycle.delivered, cycle.I(cycle.delivered)], rel=1e-6)
    assert backlog[:, 1].min() == pytest.approx(-cycle.B, rel=1e-6)


def test_a_notebook_shows_figures_results_and_instances():
    result = formulations.solve("ho_2008", extend=lambda m: formulations.add_cost(m, "buyer", "<b>rent", 5))
    assert formulations.plot("ho_2008", "stock")._repr_png_().startswith(b"\x89PNG")
    assert ("<table" in result._repr_html_(), "&lt;b&gt;rent" in result._repr_html_()) == (True, True)
    assert "250,000" in formulations.load("ho_2008")._repr_html_()
    assert ("68.61 days" in str(result), len(repr(result)) < 400) == (True, True)


def test_scenarios_show_ho_table_2():
    buyer = formulations.plot("ho_2008", "scenarios").axes[0].containers[0]
    assert [bar.get_height() for bar in buyer][:3] == pytest.approx([90_610, 77_987, 96_774], abs=1)


def test_the_map_names_each_winning_case():
    grid = {"buyer.interest_earned": [0.05, 0.4], "buyer.order_cost": [50, 300]}
    legend = formulations.plot("ho_2008", "cases", grid=grid).legends[0]
    assert {text.get_text() for text in legend.texts} == set(formulations.sweep("ho_2008", grid)["case"])
