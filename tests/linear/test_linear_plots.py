"""The plots of a linear model."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from test_linear_plants import rational, wood_berry


@pytest.mark.parametrize("kind", ["step", "bode", "nyquist", "poles", "root_locus"])
def test_each_plot_draws_on_a_given_axis_with_names_as_text(kind):
    linear = rational([1], [1, 3, 2], delay=1, inputs=[r"_$\bad{$"], outputs=["$^$"]).to("min")
    figure = Figure()
    ax = figure.subplots()
    assert getattr(linear.plot, kind)(ax=ax) is figure
    figure.draw_without_rendering()
    assert kind == "nyquist" or "min" in ax.get_xlabel()


def test_steps_stand_in_a_grid_of_outputs_by_inputs():
    figure = wood_berry().plot.step()
    assert [ax.lines[0].get_ydata()[-1] for ax in figure.axes] == approx(
        [12.8, -18.9, 6.6, -19.4], rel=1e-3
    )
    plt.close(figure)


def test_the_bode_phase_counts_every_turn_of_a_dead_time():
    axes, w = Figure().subplots(2), np.array([0.1, 10, 100])
    rational([1], [1, 1, 0], delay=2).plot.bode(w, ax=axes)
    assert axes[1].lines[0].get_ydata() == approx(-90 - np.degrees(np.arctan(w) + 2 * w))


def test_the_root_locus_of_three_lags_meets_the_axis_at_the_ultimate_gain():
    ax = Figure().subplots()
    rational([1], [1, 3, 3, 1]).plot.root_locus([1, 8], ax=ax)
    ends = [complex(*line.get_xydata()[-1]) for line in ax.lines[-3:]]
    assert sorted(ends, key=np.imag) == approx([-(3**0.5) * 1j, -3, 3**0.5 * 1j])
