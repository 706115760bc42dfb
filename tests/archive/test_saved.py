"""Saved posteriors and checkpoints. Run as a script, this records the files of a new format version."""

import json
import os
import pickle
import stat
from functools import cache
from pathlib import Path

import numpy as np
import oracles
import pytest
from scipy import stats

import fasttomo as ft
from fasttomo import priors
from fasttomo._archive.migrations import VERSION

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

KEPT = Path(__file__).with_name("saved")
READOUT = [(0.02, 0.05), (0.01, 0.07)]
MEAN = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])
DAMPING = [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])]
PHOTONS = {"H": 700, "V": 330, "D": 610, "A": 420, "R": 690, "L": 300}
RATES = stats.lognorm(1, scale=0.01)
DRIFTS = stats.norm(0, 0.01)


def sampled():
    return priors.FromSampler(lambda n, rng: oracles.random_states(rng, n, 2))


def steps(prior, count, kind="labels"):
    """Settings with their counts, from a truth that the prior allows. Each setting comes several times."""
    rng = np.random.default_rng(5)
    truth = prior.sample(1, rng)[0]
    qubits = prior.dim.bit_length() - 1
    if kind == "labels" and prior.dim != 3:
        settings = oracles.words("XYZ", qubits)
    else:
        settings = [oracles.random_povm(rng, prior.dim, prior.dim) for _ in range(3)]
    if prior.is_channel:
        settings = [(letter * qubits, setting) for setting in settings for letter in "0+R"]
    apparatus = ft.simulate.Apparatus(truth, prior, rng=rng)
    chosen = [settings[index] for index in rng.integers(len(settings), size=count)]
    return [(setting, apparatus.measure(setting, 30)) for setting in chosen]


def feed(run, experiment):
    for setting, counts in experiment:
        run.update(setting, counts, **({"time": run.n_updates**1.5} if isinstance(run, ft.Tracker) else {}))
    return run


def reloaded(item, folder):
    item.save(folder / "item.npz")
    return ft.load(folder / "item.npz")


def facts(posterior):
    checks = posterior.diagnostics
    return {
        **{name: getattr(posterior, name) for name in ("states", "weights", "log_evidence", "log_evidence_error")},
        **vars(checks),
        "mc_error": posterior.purity().mc_error,
    }


def assert_same(first, second):
    np.testing.assert_equal(facts(first), facts(second))


EVERY_PRIOR = [
    priors.PowerLaw(4),
    priors.Ginibre(np.int64(3), rank=np.int64(2)),
    priors.Haar(2),
    priors.Bures(2),
    priors.RealGinibre(2),
    priors.Coin(),
    priors.PowerLawChannel(2),
    priors.BCSZ(2, rank=2),
    priors.HaarUnitary(2),
    priors.Decohered(priors.PowerLaw(4)),
    priors.Oscillator(3),
    priors.GADFLI(priors.Decohered(priors.Haar(2)), MEAN),
    priors.GADFLI(priors.Bures(2), MEAN),
    priors.GADFLI(priors.BCSZ(2), 0.9 * oracles.choi_state(DAMPING) + 0.1 * np.eye(4) / 4),
]


def test_every_public_prior_is_tried_here():
    assert {type(prior).__name__ for prior in EVERY_PRIOR} == set(priors.__all__) - {"Prior", "FromSampler"}


@pytest.mark.parametrize("prior", EVERY_PRIOR, ids=str)
def test_a_posterior_keeps_its_prior(prior, tmp_path):
    posterior = feed(ft.Updater(prior, 100, rng=0), steps(prior, 4)).posterior
    loaded = reloaded(posterior, tmp_path)
    assert_same(loaded, posterior)
    assert repr(loaded) == repr(posterior)
    np.testing.assert_array_equal(loaded.prior.sample(3, rng=1), prior.sample(3, rng=1))


@cache
def data_sets():
    rng = np.random.default_rng(2)
    counts = oracles.pauli_counts(rng, oracles.random_states(rng, 1, 4)[0], 50)
    povms = np.array([oracles.random_povm(rng, 3, 4) for _ in range(3)])
    return {
        "readout": ft.Data.from_counts(counts, READOUT),
        "correlated readout": ft.Data.from_counts(counts, readout_matrix=0.9 * np.eye(4) + 0.025),
        "expectations": ft.Data.from_expectations({"XI": (0.2, 100), "YZ": (-0.5, 40)}),
        "photons": ft.Data.from_projectors(PHOTONS, exposure=[1, 1, 1.1, 1, 1, 0.9]),
        "accidentals": ft.Data.from_projectors(PHOTONS, accidentals=12.5),
        "effects": ft.Data.from_effects(povms, rng.integers(20, size=(3, 4))),
        "process": ft.Data.from_counts(oracles.process_counts(rng, DAMPING, 40)),
        "values": ft.Data.from_observables([np.diag([3, 1]), "X"] * 6, rng.normal([2.5, 0.2] * 6, 0.05)),
        "parities": ft.Data.from_displacements([0, 0.5, 0.5j, -1], [0.9, 0.6, 0.5, 0.1], errors=0.1, levels=3),
        "shots": ft.Data.from_displacements([0, 1j], [0.9, 0.4], observable=0, shots=10, levels=4),
        "quadratures": ft.Data.from_quadratures([0, 1] * 20, rng.normal(size=40), efficiency=0.8, levels=4),
    }


@pytest.mark.parametrize("name", data_sets())
def test_a_posterior_keeps_its_counts(name, tmp_path):
    posterior = ft.fit(data_sets()[name], n_particles=128, rng=0)
    loaded = reloaded(posterior, tmp_path)
    assert_same(loaded, posterior)
    assert loaded.bayes_factor(posterior).log == 0  # which needs equal data


@pytest.mark.parametrize(
    ("prior", "dims"), [(priors.Ginibre(8), None), (priors.Haar(6), [2, 3]), (priors.BCSZ(4, rank=1), None)], ids=str
)
def test_a_marginal_round_trips(prior, dims, tmp_path):
    marginal = ft.Updater(prior, 60, rng=0).posterior.marginal(1, dims=dims)
    loaded = reloaded(marginal, tmp_path)
    assert_same(loaded, marginal)
    np.testing.assert_array_equal(loaded.prior.sample(2, rng=1), marginal.prior.sample(2, rng=1))


def test_a_posterior_keeps_its_blocks(tmp_path):
    tracker = feed(ft.Tracker(priors.Coin(), 50, diffusion=RATES, drift=DRIFTS, rng=0), steps(priors.Coin(), 2))
    for posterior, names in (
        (tracker.posterior, ["coordinates", "log_rate", "drift"]),
        (ft.fit(data_sets()["accidentals"], n_particles=128, islands=2, rng=0), ["coordinates", "signal"]),
    ):
        blocks = reloaded(posterior, tmp_path)._sample.blocks
        assert list(blocks) == names
        np.testing.assert_equal(blocks, posterior._sample.blocks)


ERRORS = ft.Systematics(angles=0.02, efficiency=0.02, scatter=2)
CALIBRATION = {"0": [95, 5], "1": [8, 92]}


def widened():
    return ft.fit(ft.Data.from_projectors(PHOTONS | {"L": 600}, accidentals=3), n_particles=256, rng=0)


def calibrated():
    return ft.fit(ft.Data.from_counts({"X": [9, 1], "Z": [5, 5]}, calibration=CALIBRATION), n_particles=50, rng=0)


@pytest.mark.parametrize("make", [widened, calibrated])
def test_a_posterior_keeps_its_systematics(make, tmp_path):
    posterior = make()
    loaded = reloaded(posterior, tmp_path)
    assert_same(loaded, posterior)
    assert len(posterior.systematics) > 1
    np.testing.assert_equal(
        *({name: e.samples for name, e in each.systematics.items()} for each in (loaded, posterior))
    )


def test_a_run_can_be_pickled():
    for run in (ft.Updater(priors.Coin(), 50, rng=0), ft.Tracker(priors.Coin(), 50, diffusion=RATES, rng=0)):
        copy = pickle.loads(pickle.dumps(run))
        assert_same(*(feed(each, steps(priors.Coin(), 6)).posterior for each in (run, copy)))


def test_a_warning_about_the_counts_is_kept(tmp_path):
    posterior = ft.fit(ft.Data.from_counts({"X": [10.5, 3.25], "Z": [0, 0]}), n_particles=128, rng=0)
    assert "not whole numbers" in " ".join(reloaded(posterior, tmp_path).diagnostics.warnings)


def test_a_users_sampler_is_lost_but_its_posterior_is_not(tmp_path):
    posterior = ft.fit(data_sets()["photons"], sampled(), method="liu-west", n_particles=500, rng=0)
    loaded = reloaded(reloaded(posterior, tmp_path), tmp_path)
    assert_same(loaded, posterior)
    with pytest.raises(ValueError, match="cannot hold its function"):
        loaded.prior.sample(1)


def assert_resumes(run, experiment, folder, stops=(0, 5)):
    for stop in stops:
        resumed = reloaded(feed(run, experiment[run.n_updates : stop]), folder)
        for each in (run, resumed):
            feed(each, experiment[stop : stop + 5])
        assert type(resumed) is type(run)
        assert resumed.n_updates == run.n_updates == stop + 5
        assert_same(resumed.posterior, run.posterior)
        np.testing.assert_array_equal(resumed.ess_history, run.ess_history)
        np.testing.assert_equal(resumed.choose(proposals=4), run.choose(proposals=4))
    return resumed


@pytest.mark.parametrize("kind", ["labels", "effects"])
@pytest.mark.parametrize("method", ["exact", "liu-west"])
@pytest.mark.parametrize("prior", EVERY_PRIOR, ids=str)
def test_an_updater_resumes_with_the_same_bits(prior, method, kind, tmp_path):
    updater = ft.Updater(prior, 100, method=method, resample_below=0.9, rng=0)
    assert_resumes(updater, steps(prior, 10, kind), tmp_path)


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (priors.PowerLaw(4), {"readout": READOUT}),
        (priors.Ginibre(4), {"readout": READOUT, "method": "liu-west"}),
        (priors.Ginibre(2), {"resample_below": 0}),
        (priors.Ginibre(2), {"calibration": CALIBRATION, "systematics": ft.Systematics(efficiency=0.05)}),
        (priors.Ginibre(2), {"systematics": ERRORS}),
        (priors.Ginibre(2), {"backend": "numpy"}),
        (sampled(), {"method": "liu-west"}),
        (priors.GADFLI(sampled(), MEAN), {"method": "liu-west"}),
    ],
    ids=str,
)
def test_an_updater_keeps_its_options(prior, options, tmp_path):
    labels = steps(prior, 5)
    effects = steps(prior, 5, "effects")
    mixed = [step for pair in zip(labels, effects, strict=True) for step in pair]
    assert_resumes(ft.Updater(prior, 100, rng=0, **options), mixed, tmp_path)


@pytest.mark.parametrize(
    ("name", "method"), [("photons", "exact"), ("accidentals", "exact"), ("accidentals", "liu-west")]
)
def test_an_updater_resumes_after_whole_data_sets(name, method, tmp_path):
    updater = ft.Updater(priors.Ginibre(2), 200, method=method, rng=0)
    assert_resumes(updater, [(data_sets()[name], None)] * 10, tmp_path)


@pytest.mark.parametrize("drift", [None, 0.01 * oracles.PAULI["Y"], DRIFTS], ids=["none", "known", "learned"])
@pytest.mark.parametrize("diffusion", [0.01, RATES], ids=["known", "learned"])
def test_a_tracker_resumes_with_the_same_bits(diffusion, drift, tmp_path):
    prior = priors.Ginibre(2)
    tracker = ft.Tracker(prior, 200, diffusion=diffusion, drift=drift, readout=READOUT[:1], rng=0)
    resumed = assert_resumes(tracker, steps(prior, 10), tmp_path)
    np.testing.assert_array_equal(resumed.diffusion.samples, tracker.diffusion.samples)
    np.testing.assert_array_equal(resumed.drift.samples, tracker.drift.samples)
    assert_same(resumed.forecast(100), tracker.forecast(100))
    assert_same(reloaded(tracker.posterior, tmp_path), tracker.posterior)
    assert resumed.versus_static() == tracker.versus_static()


@pytest.mark.parametrize("prior", [priors.Coin(), priors.BCSZ(2), sampled()], ids=str)
def test_a_tracker_resumes_in_any_space(prior, tmp_path):
    assert_resumes(ft.Tracker(prior, 100, diffusion=RATES, drift=DRIFTS, rng=0), steps(prior, 10), tmp_path)


@pytest.fixture
def file(tmp_path):
    """A posterior whose arrays are too long for one read of the archive."""
    ft.fit(data_sets()["photons"], n_particles=600, rng=0).save(tmp_path / "posterior.npz")
    return tmp_path / "posterior.npz"


def test_a_flipped_bit_is_reported_or_harmless(file):
    content = file.read_bytes()
    rng = np.random.default_rng(0)
    whole = ft.load(file)
    places = np.r_[rng.integers(len(content), size=150), rng.integers(-800, 0, size=150)]  # the directory comes last
    messages = []
    for place in places:
        damaged = bytearray(content)
        damaged[place] ^= 1 << rng.integers(8)
        file.write_bytes(damaged)
        try:
            loaded = ft.load(file)
        except ValueError as error:
            messages.append(str(error))
        else:
            assert_same(loaded, whole)
    assert len(messages) > 150
    assert [text for text in messages if not text.startswith(f"{file}: the file is a damaged")] == []


def test_damage_that_shortens_an_array_is_reported(file):
    before, name, after = file.read_bytes().partition(b"coordinates.npy")
    file.write_bytes(before + name + after.replace(b"<f8", b"<i4", 1))
    with pytest.raises(ValueError, match="damaged"):
        ft.load(file)


def test_a_truncated_file_is_reported(file):
    content = file.read_bytes()
    for length in np.linspace(0, len(content) - 1, 40).astype(int):
        file.write_bytes(content[:length])
        with pytest.raises(ValueError, match="damaged"):
            ft.load(file)


def rewrite(file, header=(), **arrays):
    with np.load(file) as archive:
        contents = dict(archive)
    text = json.dumps(json.loads(contents["header"].tobytes()) | dict(header))
    np.savez(file, **contents | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": VERSION + 1, "kind": "unheard of"}, {}, f"version {VERSION + 1}.*upgrade fasttomo"),
        ({"format": "other"}, {}, "not saved by fasttomo"),
        ({"prior": {"name": "Ginibre", "dim": 3}}, {}, "damaged"),
        ({}, {"weights": np.ones(5)}, "damaged"),
        ({}, {"families": np.full(600, -1)}, "damaged"),
        ({}, {"counts.columns": np.full(6, 1000)}, "damaged"),
        ({}, {"weights": np.array([{}])}, "damaged"),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(file, header, arrays, message):
    rewrite(file, header, **arrays)
    with pytest.raises(ValueError, match=message):
        ft.load(file)


def test_unknown_entries_are_ignored(file):
    whole = ft.load(file)
    rewrite(file, {"remark": "from a later release"}, extra=np.ones(3))
    assert_same(ft.load(file), whole)


def test_other_files_are_told_apart(file, tmp_path):
    np.savez(tmp_path / "counts.npz", effects=[oracles.basis_effects("Z")], counts=[[3, 4]])
    with pytest.raises(ValueError, match=r"opened with fasttomo\.read"):
        ft.load(tmp_path / "counts.npz")
    with pytest.raises(ValueError, match=r"to open a saved posterior, use fasttomo\.load"):
        ft.read(file)
    with pytest.raises(ValueError, match="no such file"):
        ft.load(tmp_path / "absent.npz")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no permission bits, and its links need a privilege")
def test_saving_again_keeps_links_and_permissions(file, tmp_path):
    (link := tmp_path / "link").symlink_to(file)
    file.chmod(0o600)
    ft.Updater(priors.Coin(), 7).save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert isinstance(ft.load(file), ft.Updater)
    assert set(tmp_path.iterdir()) == {file, link}


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps no pipes among its files")
def test_only_an_ordinary_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="ordinary file"):
        ft.Updater(priors.Coin(), 7).save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def items_to_keep():
    """Between them they hold every part of the format."""
    channel = priors.PowerLawChannel(2)
    mixed = priors.GADFLI(priors.Bures(2), MEAN)
    qutrit = priors.RealGinibre(3, 2)
    tracker = ft.Tracker(priors.Ginibre(2), 50, diffusion=RATES, drift=DRIFTS, rng=0)
    decohered = priors.Decohered(priors.PowerLaw(4))
    gate = ft.Updater(priors.Decohered(priors.HaarUnitary(4)), 8, rng=0)
    return {
        "posterior": ft.fit(data_sets()["accidentals"], n_particles=50, rng=0),
        "marginal": ft.fit(data_sets()["readout"], priors.Haar(4), n_particles=50, rng=0).marginal(1),
        "updater-channel": feed(ft.Updater(channel, 20, readout=READOUT[:1], rng=0), steps(channel, 6)),
        "updater-gadfli": feed(ft.Updater(mixed, 20, rng=0), steps(mixed, 3) + steps(mixed, 3, "effects")),
        "updater-qutrit": feed(ft.Updater(qutrit, 20, rng=0), steps(qutrit, 4)),
        "updater-sampler": feed(ft.Updater(sampled(), 50, method="liu-west", rng=0), steps(sampled(), 4)),
        "updater-decohered": feed(ft.Updater(decohered, 20, rng=0), steps(decohered, 6)),
        "updater-decohered-gate": feed(gate, [(("0+", "XY"), [9, 3, 7, 1]), (("R1", "ZZ"), [2, 8, 1, 9])]),
        "marginal-unmeasured": ft.fit(ft.Data.from_counts({"XZ": [9, 3, 7, 1]}), n_particles=50, rng=0).marginal(0),
        **{
            f"posterior-{name}": ft.fit(data_sets()[name], n_particles=50, rng=0)
            for name in ("values", "parities", "quadratures")
        },
        "updater-oscillator": feed(ft.Updater(priors.Oscillator(3), 20, rng=0), [(data_sets()["parities"], None)]),
        "posterior-widened": widened(),
        "posterior-calibrated": calibrated(),
        "updater-systematics": feed(
            ft.Updater(mixed, 20, calibration=CALIBRATION, systematics=ERRORS, rng=0), steps(mixed, 6)
        ),
        "tracker-ensemble": feed(ft.Tracker(mixed, 60, diffusion=RATES, rotation=RATES, rng=0), steps(mixed, 9)),
        "tracker-turning": feed(
            ft.Tracker(mixed, 50, diffusion=0.01, rotation=RATES, method="condensation", rng=0), steps(mixed, 4)
        ),
        "tracker": feed(tracker, steps(priors.Ginibre(2), 6)),
    }


def summary(item):
    """What a file means, in numbers that no better sampler or diagnostic would change."""
    posterior = getattr(item, "posterior", item)
    values = {
        "mean": posterior.mean.view(float),
        "purity": [posterior.purity().mean, posterior.purity().std],
        **{name: estimate.mean for name, estimate in posterior.systematics.items()},
    }
    if posterior._result.is_evidence_known:
        values["log_evidence"] = posterior.log_evidence
    record = item._state.history.merged() if isinstance(item, ft.Tracker) else posterior._result.record
    if record is not None:
        values |= {
            "counts": record.counts,
            "chances": record.layout.probabilities(posterior._result.centre[:, None]),
        }
        values |= {} if record.accidentals is None else {"accidentals": record.accidentals}
    if item is not posterior:
        values |= {"updates": item.n_updates, "ess": item.ess_history, "readout": item._settings.readout or []}
    if isinstance(item, ft.Tracker):
        values |= {"time": item.time, "diffusion": item.diffusion.mean, "drift": item.drift.mean}
    return {name: np.ravel(value).tolist() for name, value in values.items()}


def test_values_that_version_2_held_as_shots_open_as_values():
    """Its data were X = 0.3 ± 0.05, Y = −0.2 ± 0.1 and Z = 0.5 ± 0.02."""
    posterior = ft.load(KEPT / "shots-of-low-visibility.npz")
    rows = ft.Data(posterior._result.record).to_rows()
    assert [row["observable"] for row in rows] == list("XYZ")
    found = [(row["expectation"], row["error"]) for row in rows]
    np.testing.assert_allclose(found, [(0.3, 0.05), (-0.2, 0.1), (0.5, 0.02)], rtol=1e-6)
    assert not posterior.diagnostics.warnings


def test_files_of_every_version_are_kept():
    assert {path.name for path in KEPT.glob("v*")} == {f"v{version + 1}" for version in range(VERSION)}


@pytest.mark.parametrize("path", sorted(KEPT.glob("v*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_kept_file_means_what_it_meant(path):
    item = ft.load(path)
    recorded = json.loads(path.with_name("values.json").read_text())[path.stem]
    values = summary(item)
    for name, value in recorded.items():
        np.testing.assert_allclose(values[name], value, rtol=1e-9, atol=1e-12, err_msg=name)
    if isinstance(item, ft.Posterior):
        return
    cloud = item._state.cloud
    prior = item.posterior.prior
    if "latents" in cloud.blocks:  # the latents must still stand for the same states
        x = np.empty_like(cloud.x)
        item._kernels.coordinates(prior._map, cloud.blocks["latents"], x)
        np.testing.assert_allclose(x, cloud.x, atol=1e-9)
    stand_in = prior if prior._map else priors.Ginibre(prior.dim)
    assert feed(item, steps(stand_in, 3)).n_updates == recorded["updates"][0] + 3


if __name__ == "__main__":
    (folder := KEPT / f"v{VERSION}").mkdir(exist_ok=True)
    values = json.loads((folder / "values.json").read_text()) if (folder / "values.json").exists() else {}
    for name, item in items_to_keep().items():
        if name not in values:  # files that are kept are never written again
            item.save(folder / f"{name}.npz")
            values[name] = summary(item)
    lines = (f" {json.dumps(name)}: {json.dumps(each)}" for name, each in values.items())
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
