"""An oscillator's page shows the posterior's own numbers, the right way round and in the user's units."""

import io
import math

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy.linalg import expm

import fasttomo as ft
from fasttomo import plot, priors
from fasttomo.plot._canvas import BLUE, RED

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

LEVELS = 8
ALPHA = 0.8 - 0.4j  # of a coherent state, which any mirror or transposition would move
KET = np.exp(-(abs(ALPHA) ** 2) / 2) * np.array([ALPHA**n / math.sqrt(math.factorial(n)) for n in range(20)])
GRID = np.linspace(-1.6, 2.4, 21) + 1j * np.linspace(-2, 1.6, 19)[:, None]
OUTLIER = 3, 5  # a row and a column of the grid


def fit(data, systematics=None):
    return ft.fit(data, systematics=systematics, n_particles=300, rng=0)


def parities(alphas):
    return np.exp(-2 * np.abs(alphas - ALPHA) ** 2)


def noisy(values, std=0.02):
    return values + np.random.default_rng(0).normal(0, std, values.shape)


def homodyne(phases):
    """With a vacuum variance of 8, in which the mean is √32·Re(α exp(−iθ))."""
    samples = noisy(math.sqrt(32) * (ALPHA * np.exp(-1j * phases)).real, math.sqrt(8))
    return fit(ft.Data.from_quadratures(phases, samples, vacuum_variance=8, levels=LEVELS))


@pytest.fixture(scope="module")
def cavity():
    values = noisy(parities(GRID))
    values[OUTLIER] -= 0.12
    return fit(ft.Data.from_displacements(GRID, values, errors=0.02, levels=LEVELS))


def panels(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {ax.get_title(): ax for ax in figure.axes}


def pixels(ax):
    """The α of each pixel, and its value."""
    (image,) = ax.images
    assert image.origin == "lower"
    values = np.asarray(image.get_array())
    left, right, bottom, top = image.get_extent()
    shares = (np.arange(len(values)) + 0.5) / len(values)
    return left + shares * (right - left) + 1j * (bottom + shares[:, None] * (top - bottom)), values


def cells(ax):
    """The centre x + iy of each cell, and its value."""
    (mesh,) = ax.collections
    corners = np.asarray(mesh.get_coordinates()) @ [1, 1j]
    centres = (corners[:-1, :-1] + corners[1:, 1:]) / 2
    return centres, np.ma.filled(mesh.get_array(), np.nan).reshape(centres.shape)


def test_the_mean_and_its_error_bar(cavity):
    page = panels(plot.wigner(cavity))
    ax = page["Wigner function"]
    alphas, mean = pixels(ax)
    assert alphas.flat[mean.argmax()] == pytest.approx(ALPHA, abs=0.05)
    assert ax.images[0].get_clim() == (-mean.max(), mean.max())
    assert ax.images[0].colorbar is not None
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("Re α", "Im α", 1)
    exact = cavity.wigner(alphas[::16, ::16])
    assert np.allclose(mean[::16, ::16], exact.mean, atol=1e-4)
    std = pixels(page["standard deviation of W"])[1]
    assert np.allclose(std[::16, ::16], exact.std, atol=0.25 * exact.std.max())
    assert np.allclose([bar.get_height() for bar in page["populations"].patches], cavity.populations().mean)


def test_a_grid_and_its_residuals(cavity):
    page = panels(plot.wigner(cavity))
    alphas, values = cells(page["measured parity"])
    assert np.allclose(alphas, GRID)
    assert alphas.flat[values.argmax()] == pytest.approx(ALPHA)
    residuals = cells(page["value above the fit (σ)"])[1]
    assert np.allclose(residuals, (values - math.pi / 2 * cavity.wigner(GRID).mean) / 0.02, atol=0.3)
    assert residuals[OUTLIER] == residuals.min()
    for title in ("measured parity", "value above the fit (σ)"):
        assert page[title].get_xlim() == page[title].get_ylim() == page["Wigner function"].get_xlim()


def test_residuals_allow_for_the_calibration_and_the_noise():
    data = ft.Data.from_displacements(GRID, noisy(0.8 * parities(GRID) + 0.05, 0.05), levels=LEVELS)
    posterior = fit(data, ft.Systematics(contrast="learn", offset="learn"))
    residuals = cells(panels(plot.wigner(posterior))["value above the fit (σ)"])[1]
    assert abs(residuals.mean()) < 0.1
    assert residuals.std() == pytest.approx(1, abs=0.07)


def test_scattered_and_repeated_shots_of_a_projector():
    rng = np.random.default_rng(0)
    alphas = rng.normal(size=(80, 2)) @ [1, 1j]
    values = rng.binomial(200, np.exp(-(np.abs(alphas - ALPHA) ** 2)), (2, 80)) / 200
    data = ft.Data.from_displacements([alphas, alphas], values, observable=0, shots=200, levels=LEVELS)
    page, order = panels(plot.wigner(fit(data))), np.argsort(alphas)
    (dots,) = page["measured population of level 0"].collections
    assert np.allclose(np.asarray(dots.get_offsets()) @ [1, 1j], alphas[order], atol=1e-5)
    assert np.allclose(dots.get_array(), values.mean(axis=0)[order])
    assert dots.get_clim()[0] == 0
    assert page["value above the fit (σ)"].collections[0].get_array().std() == pytest.approx(1, abs=0.3)


def test_a_few_phases_are_histograms():
    phases = np.array([2.0, -0.5, 0.7])
    ax = panels(plot.wigner(homodyne(np.repeat(phases, 1500))))["measured histograms"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["−0.50", "0.70", "2.00"]
    for row, phase in enumerate(np.sort(phases)):
        x, fitted = ax.lines[row].get_data()
        for heights in (fitted, ax.patches[row].get_data().values):
            centre = np.average(x, weights=heights - row)
            assert centre == pytest.approx(math.sqrt(32) * (ALPHA * np.exp(-1j * phase)).real, abs=0.4)


def test_many_phases_are_an_image():
    page = panels(plot.wigner(homodyne(np.linspace(0, 2 * math.pi, 8000, endpoint=False))))
    centres, density = (each[:, ::2] for each in cells(page["measured probability density"]))
    phases, x = centres[0].real, centres[:, 0].imag
    assert np.allclose(density.sum(axis=0) * (x[1] - x[0]), 1)
    assert np.allclose(x @ density * (x[1] - x[0]), math.sqrt(32) * (ALPHA * np.exp(-1j * phases)).real, atol=1)
    assert np.nanmax(np.abs(cells(page["count above the fit (σ)"])[1])) < 5


def test_summary(cavity):
    figure = plot.summary(cavity, KET, title="A cavity")
    page = panels(figure)
    assert {"Wigner function", "measured parity"} < set(page)
    assert page[str(cavity.fidelity(KET))].get_xlabel() == "fidelity"
    assert page[str(cavity.photon_number())].get_xlabel() == "photon number"
    assert np.allclose([bar.get_height() for bar in page["populations"].patches[LEVELS:]], np.abs(KET[:LEVELS]) ** 2)
    assert "fidelity" not in [ax.get_xlabel() for ax in plot.summary(cavity).axes]
    assert not any("qubit" in text.get_text() for text in figure.texts)


def test_other_data_and_none():
    lowering = np.diag(np.sqrt([1, 2, 3]), 1)
    kets = np.array([expm(alpha * lowering.T - np.conj(alpha) * lowering).T for alpha in (0, 0.7, 0.7j)])
    effects = kets[..., None] * kets[..., None, :].conj()
    counts = np.rint(500 * np.abs(kets.conj() @ KET[:4]) ** 2)
    posterior = ft.fit(ft.Data.from_effects(effects, counts), priors.Oscillator(4), n_particles=300, rng=0)
    figure = plot.wigner(posterior)
    assert set(panels(figure)) == {"Wigner function", "standard deviation of W", "populations", "residuals"}
    assert any(text.get_text().startswith("Warning: The top two of the 4 Fock levels") for text in figure.texts)
    ax = plot.density_matrix(posterior, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == list("0123")
    unmeasured = ft.Updater(priors.Oscillator(4), n_particles=100, rng=0).posterior
    assert set(panels(plot.wigner(unmeasured))) == {"Wigner function", "standard deviation of W", "populations"}


def test_a_channel_is_refused():
    with pytest.raises(ValueError, match="wigner needs the state of an oscillator"):
        plot.wigner(ft.Updater(priors.BCSZ(2), n_particles=100, rng=0).posterior)


def test_residuals_of_values_are_signed(cavity):
    ax = plot.residuals(cavity, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("displacement α", "value above the fit (σ)")
    colours = [to_hex(colour) for colour in ax.collections[-1].get_facecolors()]
    assert cavity.diagnostics.residuals.min() < -3
    assert colours == [RED if abs(residual) > 3 else BLUE for residual in cavity.diagnostics.residuals]


def test_values_have_no_shot_noise():
    data = ft.Data.from_observables(list("XYZXYZ"), [0.2, 0.4, 0.4, 0.5, 0.1, 0.6], 0.01)
    figure = plot.summary(fit(data, "auto"))
    assert figure.axes[-1].get_ylabel() == "value above the fit (σ)"
    assert "noise alone" in figure.axes[-2].get_legend_handles_labels()[1]
