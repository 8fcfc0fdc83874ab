"""What a notebook shows, and results as tables, in other measures and as plots."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from examples import column_a, cstr_control, stirred_heater
from flowsheet import Flowsheet, ModelError, Step
from units import CSTR, Feed, Liquid, Product

MEASURES = "min", "degC", "kW"


@pytest.fixture(scope="module")
def heater():
    """T = feed.T + Q/40000 at rest, with a time constant of 100 s."""
    model = stirred_heater.build()
    point = model.steady_state()
    run = model.simulate(600, start=point, inputs={"feed.T": Step(at=0, by=10)})
    return model, point, run, model.continuation("heater.Q", (0, 2e6)), model.linearize(point)


def texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_names_stay_text_in_all_that_a_notebook_shows():
    name, water = r"<b>$a$ & \c", Liquid("water", heat_capacity=4000)
    plant = Flowsheet(name)
    plant.connect(Feed("feed", water, F=1, T=300), CSTR(name, water, V=1), Product("out", water))
    assert name in texts(plant._repr_svg_())
    model = plant.compile()
    point = model.steady_state()
    assert name in texts(model.diagram(point)._repr_svg_())
    for printed in model.equations(), model.jacobians():
        assert printed._repr_latex_().replace(r"\$", "").split("$$")[::2] == ["", ""]
        assert printed._repr_latex_().replace(r"\$", "").count("$") == 4
    run, linear = model.simulate(1), model.linearize(point)
    branch = model.continuation("feed.T", (300, 310))
    tables = [plant.check(), point, run, run.balances(), branch, linear]
    for result in *tables, linear.modes(), linear.gain(), linear.rga(), linear.step():
        page = ElementTree.fromstring(result._repr_html_())
        assert name in "".join(page.itertext())
        assert "mathjax_ignore" in page.get("class")
    for figure in run.plot(), branch.plot(), linear.plot.step(), linear.plot.against(run):
        figure.draw_without_rendering()  # `\c` would be refused as mathematics


def test_a_plant_that_cannot_be_drawn_falls_back_to_text():
    assert Flowsheet("empty")._repr_svg_() is None


def test_a_diagram_shows_a_points_values_in_its_measures():
    model = cstr_control.build()
    shown = texts(model.diagram(model.steady_state().to("degC", "L/min")))
    assert {"T = 76.85 °C", "setpoint = 76.85 °C", "F = 100 L/min", "c[A] = 500 mol/m³"} <= {*shown}
    assert not any("integral" in text for text in shown)


def test_a_point_takes_the_offset_and_its_rates_do_not(heater):
    point = heater[0].evaluate({"tank.T": 310}).to("min", "degF", "kW")
    assert point.to_pandas()[["tank.T", "heater.Q"]].tolist() == approx([98.33, 1200])
    assert point.derivatives == approx({"tank.T": 0.1 * 60 * 1.8})


def test_a_run_is_restated_in_time_too(heater):
    run = heater[2].to(*MEASURES)
    table = run.to_pandas()
    minutes = table.index.to_numpy()
    assert minutes[-1] == approx(10)
    assert table["tank.T"].to_numpy() == approx(56.85 - 10 * np.exp(-0.6 * minutes))
    assert table["heater.Q"].to_numpy() == approx(1200)
    assert run.at(5)["tank.T"] == approx(56.85 - 10 * np.exp(-3))
    assert run.final.t == approx(10)


def test_a_branch_is_restated(heater):
    table = heater[3].to(*MEASURES).to_pandas()
    assert table["heater.Q"].iloc[[0, -1]].tolist() == approx([0, 2000])
    assert table["tank.T"].to_numpy() == approx(16.85 + table["heater.Q"].to_numpy() / 40)
    assert table["stable"].all()


def test_matrices_are_restated_as_differences(heater):
    linear = heater[4].to("min", "degF", "kW", "L/s")
    rates = {"tank.T": -0.6, "heater.Q": 0.6 * 1.8 / 40, "feed.T": 0.6, "feed.F": -0.6 * 1.8 * 3}
    assert linear.to_pandas().loc["der(tank.T)"].to_dict() == approx(rates)
    assert linear.point["tank.T"] == approx(116.33)
    assert linear.gain().to_pandas().loc["tank.T", "heater.Q"] == approx(1.8 / 40)
    step = linear.step([0, 5]).to_pandas()
    assert step["tank.T", "heater.Q"][5] == approx(1.8 / 40 * (1 - np.exp(-3)))
    response = linear.frequency_response([0.6]).to_pandas()
    assert response["tank.T", "heater.Q"][0.6] == approx(1.8 / 40 / (1 + 1j))


def test_the_lesser_results_are_tables_too(heater):
    linear = heater[4]
    modes = linear.to("min").modes().to_pandas()
    assert modes.loc[0, ["pole", "time_constant"]].tolist() == approx([-0.6, 100 / 60])
    assert linear.margins().to_pandas()["gain"] == np.inf


@pytest.mark.parametrize("which", [2, 3], ids=["run", "branch"])
def test_plots_group_by_measure_and_take_axes(heater, which):
    result, names = heater[which].to(*MEASURES), ("tank.T", "heater.Q", "feed.T")
    figure = result.plot(*names)
    assert [(ax.get_ylabel(), len(ax.lines)) for ax in figure.axes] == [
        ("°C", 2),
        ("heater.Q (kW)", 1),
    ]
    for count in 1, 2:
        own = Figure()
        assert result.plot(*names, ax=own.subplots(count)) is own
        assert sum(len(ax.lines) for ax in own.axes) == 3
    with pytest.raises(ModelError, match="one `ax` or 2"):
        result.plot(*names, ax=Figure().subplots(3))


def test_a_columns_controllers_stand_at_the_end_that_they_serve():
    svg = ElementTree.fromstring(column_a.build().diagram())
    heights = {
        title.text: int(figure.get("transform").split()[1].rstrip(")"))
        for figure in svg
        for title in figure.findall("{*}g/{*}title")
    }
    assert heights["LC_top (PID)"] < heights["column (Column)"] < heights["LC_base (PID)"]
