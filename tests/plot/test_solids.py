"""Bars, the Bloch sphere, χ and the names on the axes."""

import itertools
import warnings

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

import fasttomo as ft
from fasttomo import plot
from fasttomo._posterior import result
from fasttomo.plot._matrices import heat_map

KET = np.array([0.6, 0.48j, 0, 0.64])


def fitted(truth, prior):
    return ft.fit(ft.simulate.Apparatus(truth, prior, rng=0).data(300), n_particles=300, systematics=None, rng=0)


@pytest.fixture(scope="module")
def pair():
    return fitted(KET, ft.priors.Ginibre(4))


@pytest.fixture(scope="module")
def gate():
    return fitted("s", ft.priors.BCSZ(2))


@pytest.fixture
def space():
    return Figure().add_subplot(projection="3d")


def segments(ax, label, least_zorder=0):
    lines = [each for each in ax.collections if isinstance(each, Line3DCollection) and each.get_label() == label]
    return [segment for each in lines if each.zorder >= least_zorder for segment in each._segments3d]


def test_bars_have_the_entries_their_errors_and_the_target(pair, gate, space, monkeypatch):
    monkeypatch.setattr(result, "_ENTRIES", 16 * 7)  # batches that do not divide the particles
    chi = gate.estimate(lambda chois: ft.channels.to_chi(chois).imag)
    cases = (pair, KET, pair.estimate(np.imag), np.outer(KET, KET.conj())), (gate, "s", chi, ft.channels.to_chi("s"))
    for posterior, target, entries, ideal in cases:
        space.clear()
        plot.bars(posterior, "imag", target=target, ax=space)
        assert len(segments(space, "error bars")) == 16
        for (row, column, low), (_, _, high) in segments(space, "error bars"):
            entry = entries[int(row), int(column)]
            assert (low, high) == pytest.approx((entry.mean - entry.std, entry.mean + entry.std))
        outline = np.zeros((4, 4))
        for line in segments(space, "target"):
            outline[round(line[0][0]), round(line[0][1])] = line[1][2]
        assert outline == pytest.approx(ideal.imag)


def test_no_line_shows_through_a_bar(space):
    plot.bars(fitted("phi+", ft.priors.PowerLaw(4)), target="phi+", ax=space)
    seen = {(round(row), round(column)) for (row, column, _), _ in segments(space, "error bars", least_zorder=2)}
    assert {(0, 0), (0, 3), (3, 0), (3, 3)} <= seen
    assert (1, 1) not in seen  # it lies behind the bar of (3, 0)
    assert max(abs(end[2] - start[2]) for start, end in segments(space, "target")) < 0.1  # no long uprights


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_the_bars_labels_do_not_collide(qubits, space):
    prior = ft.priors.Ginibre(2**qubits)
    plot.bars(ft.Updater(prior, 100, rng=0).posterior, ax=space)
    FigureCanvasAgg(space.figure).draw()
    for axis in space.xaxis, space.yaxis:
        for first, second in itertools.pairwise(axis.get_ticklabels()):
            step = first.get_window_extent().get_points().mean(0) - second.get_window_extent().get_points().mean(0)
            angle = np.radians(first.get_rotation())
            assert abs(step @ [-np.sin(angle), np.cos(angle)]) > 0.75 * first.get_size() * space.figure.dpi / 72


def test_the_bloch_sphere_has_y_the_right_way(space):
    plot.bloch_sphere(fitted([0.8, 0.6j], ft.priors.Ginibre(2)), target="L", ax=space)
    ends = {line.get_label(): np.array(line.get_data_3d())[:, -1:].ravel() for line in space.lines}
    assert ends["mean"] == pytest.approx([0, 0.96, 0.28], abs=0.2)
    assert ends["target"] == pytest.approx([0, -1, 0])
    assert {text.get_text(): text.get_position_3d()[1] for text in space.texts}["|R⟩"] > 1


def test_chi_is_a_heat_map(gate):
    ax = plot.chi_matrix(gate, "imag", ax=Figure().subplots())
    assert ax.images[0].get_array().data == pytest.approx(ft.channels.to_chi(gate.mean).imag)
    assert [label.get_text() for label in ax.get_xticklabels()] == list("IXYZ")


@pytest.mark.parametrize(("letters", "names"), [("HVDR", ["H", "V"]), ("01+R", ["0", "1"])])
def test_photons_get_h_and_v(letters, names, space):
    posterior = ft.fit(ft.Data.from_projectors(dict(zip(letters, [70, 30, 60, 50], strict=True))), rng=0)
    for ax in plot.density_matrix(posterior, ax=Figure().subplots()), plot.bars(posterior, ax=space):
        assert [label.get_text() for label in ax.get_xticklabels()] == names


def test_a_character_is_taken_from_another_font(pair):
    """Of Matplotlib's own fonts, only STIX has this one."""
    ax = plot.distribution(pair.purity(), label="Ⓐ", ax=Figure().subplots())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        FigureCanvasAgg(ax.figure).draw()
    assert len(ax.xaxis.label.get_fontfamily()) == 2


def test_refusals(pair):
    with pytest.raises(ValueError, match="projection"):
        plot.bars(pair, ax=Figure().subplots())
    with pytest.raises(ValueError, match="one qubit"):
        plot.bloch_sphere(pair)
    with pytest.raises(ValueError, match="needs a channel"):
        plot.chi_matrix(pair)
    with pytest.raises(ValueError, match="too many to see"):
        plot.bars(ft.Updater(ft.priors.Haar(64), 50, rng=0).posterior)


def test_a_single_entry_of_a_large_matrix_stays_visible():
    values, ax = np.zeros((256, 256)), Figure().subplots()
    values[0, 255], values[1, 254] = -0.5, 0.1
    heat_map(ax, values, list(map(str, range(256))), 1)
    shown = ax.images[0].get_array()
    assert (shown.shape, shown[0, -1], ax.get_xlim()) == ((64, 64), -0.5, (-0.5, 255.5))
