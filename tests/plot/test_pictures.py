"""Each picture shows the posterior's own numbers, the right way round."""

import io
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import fasttomo as ft
from fasttomo import plot, priors
from fasttomo._posterior.posterior import result_of
from fasttomo.plot._canvas import RED

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

QUBIT = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])  # the Bloch vector (0.2, 0.4, 0.4)
DAMPED_S = ft.channels.from_kraus(np.array([[[1, 0], [0, 0.8j]], [[0, 0.6], [0, 0]]]))


def fitted(prior, truth=None, settings=None, shots=200, **options):
    apparatus = ft.simulate.Apparatus(prior.sample(1, 0)[0] if truth is None else truth, prior, rng=0)
    return ft.fit(apparatus.data(shots, settings), prior, rng=0, **options)


@pytest.fixture(scope="module")
def qubit():
    return fitted(priors.Ginibre(2), QUBIT)


@pytest.fixture(scope="module")
def channel():
    return fitted(priors.BCSZ(2), DAMPED_S)


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return found.get_xydata()


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def svg_texts(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.BytesIO(), format="svg")
    return [node.text for node in ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")]


def test_density_matrix(qubit, ax):
    assert plot.density_matrix(qubit, "imag", ax=ax) is ax
    assert np.allclose(ax.images[0].get_array(), qubit.mean.imag)
    cell = next(text.get_text() for text in ax.texts if text.get_position() == (1, 0))
    value, error = map(float, cell.replace("−", "-").split("±"))
    assert (value, error) == pytest.approx((qubit.mean[0, 1].imag, qubit.expectation("Y").std / 2), abs=1e-3)
    plot.density_matrix(qubit, error=True, ax=ax)
    assert np.allclose(ax.images[1].get_array(), qubit.states.real.std(axis=0))


def test_transfer_matrix(channel, ax):
    plot.transfer_matrix(channel, ax=ax)
    truth = [[1, 0, 0, 0], [0, 0, -0.8, 0], [0, 0.8, 0, 0], [0.36, 0, 0, 0.64]]
    assert np.allclose(ax.images[0].get_array(), truth, atol=0.2)
    assert (ticks(ax.xaxis), ax.get_xlabel()) == (list("IXYZ"), "input")


def test_distribution(qubit, ax):
    estimate = qubit.purity()
    outline, shaded = (patch.get_data() for patch in plot.distribution(estimate, level=0.8, truth=0.68, ax=ax).patches)
    assert outline.values @ np.diff(outline.edges) == pytest.approx(1, abs=0.002)
    assert shaded.values @ np.diff(shaded.edges) == pytest.approx(0.8, abs=0.02)
    assert tuple(shaded.edges[[0, -1]]) == estimate.interval(0.8)
    assert (line(ax, "mean")[0, 0], line(ax, "truth")[0, 0]) == (estimate.mean, 0.68)


def test_cloud(qubit, ax):
    plot.cloud(qubit, "yx", level=0.7, prior=True, truth=QUBIT, ax=ax)
    points = np.transpose([qubit.expectation(axis).samples for axis in "YX"])
    assert qubit.weights @ Path(line(ax, "70% ellipse")).contains_points(points) == pytest.approx(0.7, abs=0.005)
    assert line(ax, "truth")[0] == pytest.approx([0.4, 0.2])
    assert line(ax, "mean")[0] == pytest.approx(qubit.weights @ points)
    behind, dots = (np.asarray(each.get_offsets()) for each in ax.collections)
    assert behind.var(axis=0) == pytest.approx([0.2, 0.2], abs=0.025)  # a uniform ball's
    assert dots.std(axis=0) == pytest.approx(points.std(axis=0), rel=0.1)


def test_hinton_areas_and_signs(channel, ax):
    squares = plot.covariance(channel, ax=ax).collections[0]
    shown = [channel.basis_labels.index(label) for label in ticks(ax.xaxis)]
    entries = channel.covariance[np.ix_(shown, shown)].ravel()
    areas = np.array([np.ptp(square.vertices, axis=0).prod() for square in squares.get_paths()])
    assert len(shown) == 12
    assert np.allclose(areas / areas.max(), np.abs(entries) / entries.max())
    assert np.array_equal(squares.get_facecolors()[:, 2] > 0.5, entries > 0)


def test_spectrum_and_principal_components(qubit, channel):
    first, second, third = Figure().subplots(3)
    variances, vectors = np.linalg.eigh(qubit.covariance[1:, 1:])
    assert plot.spectrum(qubit, ax=first).lines[0].get_ydata() == pytest.approx(variances[::-1])
    heights = np.array([bar.get_height() for bar in plot.principal_component(qubit, 2, ax=second).patches])
    assert np.allclose(np.outer(heights, heights), variances[0] * np.outer(vectors[:, 0], vectors[:, 0]))
    change = np.ravel(plot.principal_component(channel, ax=third).images[0].get_array())
    scatter = np.cov(ft.channels.to_ptm(channel.states).reshape(-1, 16).T, ddof=0)
    assert np.allclose(np.outer(change, change) @ change, scatter @ change)
    assert change @ change == pytest.approx(np.linalg.eigvalsh(scatter)[-1])


def test_residuals(channel, ax):
    plot.residuals(channel, ax=ax)
    assert np.array_equal(ax.collections[-1].get_offsets()[:, 1], channel.diagnostics.residuals)
    assert ticks(ax.xaxis) == list(channel.diagnostics.settings)


def faulty_photons(systematics):
    """36 projectors of a mixed state, of which DL and RA are a third too bright."""
    rng = np.random.default_rng(0)
    counts = {a + b: rng.poisson(4000 * (4 / 3 if a + b in ("DL", "RA") else 1)) for a in "HVDARL" for b in "HVDARL"}
    return ft.fit(ft.Data.from_projectors(counts), systematics=systematics, n_particles=500, rng=0)


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_every_setting_that_stands_out_is_named(ax):
    posterior = faulty_photons(None)
    plot.residuals(posterior, ax=ax)
    found = posterior.diagnostics
    suspects = {
        name: (at, found.residuals[at]) for at, name in enumerate(found.settings) if abs(found.residuals[at]) > 3
    }
    assert {"DL", "RA"} <= set(suspects)
    assert {text.get_text(): text.xy for text in ax.texts} == suspects
    assert np.diff([text.xyann[0] for text in ax.texts]).min() * ax.bbox.width * 72 / ax.figure.dpi >= 7


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_residuals_are_drawn_before_and_after_the_learned_errors(ax):
    posterior = faulty_photons(ft.Systematics(scatter="learn"))
    plot.residuals(posterior, ax=ax)
    before, after = (ax.collections[at].get_offsets()[:, 1] for at in (0, -1))
    assert np.array_equal(before, posterior.diagnostics.residuals)
    counts = result_of(posterior).record.counts
    labels = [label.translate(str.maketrans("HVDA", "01+-")) for label in posterior.diagnostics.settings]
    expected = counts.sum() / 9 * np.array([posterior.fidelity(label).mean for label in labels])
    pearson = (counts - expected) / np.sqrt(expected * posterior.systematics["scatter"].mean)
    np.testing.assert_allclose(after, pearson, rtol=0.15, atol=0.2)  # the panel's fit is a mean of 64 draws


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_a_misfit_that_is_explained_is_not_red():
    colours = {}
    for systematics in ("auto", None):
        footer = plot.summary(faulty_photons(systematics)).texts[-1]
        colours[footer.get_text().split(":")[0]] = footer.get_color()
    assert colours == {"Note": "0.25", "Warning": RED}


def test_over_time(qubit, ax):
    estimate = qubit.purity()
    plot.over_time([1, 4], [estimate, (0.5, 0.4, 0.9)], level=0.5, truth=0.6, label="purity", ax=ax)
    assert line(ax, "purity").tolist() == [[1, estimate.mean], [4, 0.5]]
    assert line(ax, "truth").tolist() == [[1, 0.6], [4, 0.6]]
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*estimate.interval(0.5), 0.4, 0.9}


def test_risk(ax):
    plot.risk(ft.simulate.Study(np.array([[4.0, 1.0], [8.0, 3.0]])), label="two", ax=ax)
    plot.risk(ft.simulate.Study(np.array([[4.0, 1.0]])), label="one", ax=ax)
    (band,) = ax.collections  # a single trial has none
    assert (line(ax, "two").tolist(), ax.get_yscale()) == ([[0, 6], [1, 2]], "log")
    assert np.unique(band.get_paths()[0].vertices[:, 1]) == pytest.approx([1, 3, 4, 8])


ROUGH = {"method": "liu-west", "n_particles": 200, "shots": 3}
SYSTEMS = {
    "coin": lambda: fitted(priors.Coin(), settings=["Z"]),
    "pure rebit": lambda: fitted(priors.RealGinibre(2, 1)),
    "qutrit": lambda: fitted(priors.Ginibre(3), settings=[ft.designs.stabilizer_states(3)(k) for k in range(12)]),
    "five qubits": lambda: fitted(priors.Ginibre(32), **ROUGH),
    "two-qubit gate": lambda: fitted(priors.BCSZ(4), **ROUGH),
    "photons": lambda: ft.fit(ft.Data.from_projectors({"H": 90, "V": 10, "D": 55, "R": 40}), rng=0),
    "marginal": lambda: fitted(priors.Ginibre(4)).marginal(1),
    "one particle": lambda: fitted(priors.Ginibre(2), n_particles=1),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "error:.*(layout|identical|positive values)")
@pytest.mark.parametrize("system", SYSTEMS)
def test_every_system_is_drawn(system):
    posterior = SYSTEMS[system]()
    texts = svg_texts(plot.summary(posterior, posterior.mean, title=system))
    assert {system, str(posterior.fidelity(posterior.mean))} <= set(texts)
    figure = Figure((9, 9))
    pictures = plot.cloud, plot.covariance, plot.spectrum, plot.principal_component
    for picture, ax in zip(pictures, figure.subplots(2, 2).flat, strict=True):
        picture(posterior, ax=ax)
    assert {"95% ellipse", "variance", "principal component 0"} <= set(svg_texts(figure))


def test_the_summary_carries_every_warning():
    posterior = ft.fit(ft.read({"X": [50, 50], "Y": [99, 1]}), rng=0)
    footer = " ".join(word for text in plot.summary(posterior, "L").texts for word in text.get_text().split())
    assert posterior.diagnostics.warnings[0] in footer
    assert "conjugated" in footer


def test_labels_stay_text(qubit, ax):
    label = "$\\bad{$ <b>\x07"
    plot.risk(ft.simulate.Study(np.ones((2, 2))), label=label, ax=ax)
    plot.distribution(qubit.purity(), label=label, ax=ax.figure.add_subplot())
    assert svg_texts(ax.figure).count("$\\bad{$ <b>\\x07") == 2
    assert "$\\bad{$ <b>\\x07" in svg_texts(plot.summary(qubit, title=label))


def test_matplotlib_is_left_as_it_was(qubit):
    plt.switch_backend("agg")
    settings, figures = matplotlib.rcParams.copy(), plt.get_fignums()
    plot.summary(qubit)
    assert plt.get_fignums() == figures
    figure = plot.cloud(qubit).figure
    assert plt.get_fignums() == [*figures, figure.number]
    plt.close(figure)
    assert matplotlib.rcParams == settings


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (plot.transfer_matrix, "needs a channel"),
        (plot.distribution, "of type Estimate"),
        (lambda p: plot.distribution(p.eigenvalues()), "one number"),
        (lambda p: plot.distribution(p.purity(), label=3), "label must be of type str"),
        (lambda p: plot.tracking_summary(ft.Tracker(p.prior, 9, diffusion=0), [0], {"a": []}, warnings="ab"), "list"),
        (lambda p: plot.density_matrix(p, "abs"), "part"),
        (lambda p: plot.cloud(p, "XX"), "two different"),
        (lambda p: plot.cloud(p, ax="left"), "of type Axes"),
        (lambda p: plot.principal_component(p, 3), "from 0 to 2"),
        (lambda p: plot.residuals(p.marginal(0)), "need the counts"),
        (lambda p: plot.over_time([0, 1], [p.purity()]), "each of the times"),
        (lambda p: plot.over_time([0], [p.purity()], truth=[1, 2]), "truth"),
    ],
)
def test_refusals(qubit, draw, cause):
    with pytest.raises(ValueError, match=cause):
        draw(qubit)
