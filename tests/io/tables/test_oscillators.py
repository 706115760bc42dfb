"""Tables of displaced parities and of homodyne samples."""

import numpy as np
import pytest

import fasttomo as ft

BETA = 0.6 - 0.3j
ALPHAS = np.add.outer(np.arange(-3, 4), 1j * np.arange(-3, 4)).ravel() / 2
PARITIES = np.exp(-2 * np.abs(ALPHAS - BETA) ** 2).round(4)
DEGREES = np.repeat(np.arange(0, 180, 20), 40)
PHASES = np.radians(DEGREES)
SAMPLES = np.random.default_rng(0).normal(2**0.5 * (BETA * np.exp(-1j * PHASES)).real, 0.5**0.5).round(4)


def text(header, *columns, delimiter=","):
    rows = zip(*(each.tolist() for each in np.broadcast_arrays(*columns)), strict=True)
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)])


def parities(header="re,im,parity", *more):
    return text(header, ALPHAS.real, ALPHAS.imag, PARITIES, *more)


@pytest.mark.parametrize(
    ("header", "more", "keywords"),
    [
        ("re,im,parity", (), {}),
        ("Re(alpha),Im(alpha),Parity,std", (0.02,), {"errors": 0.02}),
        ("Wigner tomography, run A\nre_alpha,im_alpha,parity,shots", (500,), {"shots": 500}),
        ("# alpha real,alpha imag,parity,shots,error", (500, 0.02), {"shots": 500}),
    ],
)
def test_parities(header, more, keywords, write, assert_same):
    data = ft.read(write(parities(header, *more)), levels=6)
    assert_same(data, ft.Data.from_displacements(ALPHAS, PARITIES, levels=6, **keywords))
    assert_same(ft.read(data.to_rows(), levels=6), data)
    assert "one row for each displaced parity" in data.summary()
    assert "qubit" not in data.summary()


def test_stated_roles_and_constants(write, assert_same):
    data = ft.read(write(parities("x,y,W")), columns={"re": "x", "im": "y", "parity": "W", "error": 0.02})
    assert_same(data, ft.Data.from_displacements(ALPHAS, PARITIES, errors=0.02))


@pytest.mark.parametrize(
    ("header", "phases"),
    [
        ("phase,quadrature", PHASES),
        ("theta_deg,x_theta", DEGREES),
        ("degrees,quadrature", DEGREES),
        ("LO phase (deg),Quadrature", DEGREES),
        ("phase,quadrature\n(deg),", DEGREES),
    ],
)
def test_quadratures(header, phases, write, assert_same):
    assert_same(ft.read(write(text(header, phases, SAMPLES))), ft.Data.from_quadratures(PHASES, SAMPLES))


def test_options_of_quadratures(write, assert_same):
    expected = ft.Data.from_quadratures(PHASES, 2 * SAMPLES, vacuum_variance=2, efficiency=0.8, levels=7)
    path = write(text("phase,quadrature,efficiency (%)", PHASES, 2 * SAMPLES, 80))
    assert_same(ft.read(path, vacuum_variance=2, levels=7), expected)
    roles = {"phase": "column 1", "quadrature": "column 2", "efficiency": 0.8}
    path = write(text("", PHASES, 2 * SAMPLES, delimiter="\t"))
    assert_same(ft.read(path, columns=roles, vacuum_variance=2, levels=7), expected)


def test_frames_and_workbooks(tmp_path, assert_same):
    frame = pytest.importorskip("pandas").DataFrame({"phase": PHASES, "quadrature": SAMPLES})
    frame.to_excel(tmp_path / "book.xlsx")
    for source in (frame, frame.to_dict("records"), tmp_path / "book.xlsx"):
        assert_same(ft.read(source), ft.Data.from_quadratures(PHASES, SAMPLES))


def test_many_experiments(write, assert_same):
    delays = np.arange(len(PHASES)) % 2 * 50
    path = write(text("delay,phase,quadrature", delays, PHASES, SAMPLES))
    parts = ft.read_many(path, by="delay", levels=6)
    assert_same(parts[50], ft.Data.from_quadratures(PHASES[1::2], SAMPLES[1::2], levels=6))
    with pytest.warns(ft.TomographyWarning, match="read_many.*'delay' was not used"):
        ft.read(path)


def test_a_constant_that_scales_the_signal_is_named(write):
    with pytest.warns(ft.TomographyWarning, match="'vacuum_variance' was not used"):
        ft.read(write(text("phase,quadrature,vacuum_variance", PHASES, SAMPLES, 0.25)))


@pytest.mark.parametrize("header", ["basis,outcome,count", "setting,result,n"])
@pytest.mark.parametrize("others", ["phase,quadrature,w", "re,im,parity"])
def test_tables_of_qubits_may_have_such_columns(header, others, write):
    with pytest.warns(ft.TomographyWarning, match="not used"):
        data = ft.read(write(f"{header},{others}\nX,0,70,0.1,0.2,0.3\nX,1,30,0.4,0.5,0.6"))
    assert [row["count"] for row in data.to_rows()] == [70, 30]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (parities("re,im,W"), {}, "Wigner function.*give the parity"),
        (parities("x,y,parity"), {}, "no column for the displacement's real part"),
        (parities("re,im,signal"), {}, "no column for the parity"),
        (parities() + "\n1,1,nan", {}, "row 51: the parity must be a number"),
        (parities("re,im,parity,error", 0.01) + "\n1,1,80,0.01", {}, "row 51: the parity is 80"),
        (parities("re,im,parity,shots", 10) + "\n1,1,1.1,10", {}, "row 51: the parity must be a number from -1"),
        (text("re,im,parity", ALPHAS.real, ALPHAS.imag, -1), {}, "single shots"),
        (parities(), {"vacuum_variance": 1}, "vacuum_variance does not apply"),
        (parities(), {"readout": [(0.1, 0.1)]}, "readout does not apply"),
        (parities(), {"qubit_order": "qiskit"}, "qubit_order does not apply"),
        (parities(), {"columns": {"efficiency": 0.5}}, "names the efficiency"),
        (parities(), {"levels": 1}, "levels must be"),
        (text("phase,quadrature", DEGREES, SAMPLES), {}, r"look like degrees.*\(deg\)"),
        (text("phase (pi),quadrature", PHASES, SAMPLES), {}, "unknown unit"),
        (text("phase,quadrature,count", PHASES, SAMPLES, DEGREES), {}, "histogram"),
        (text("phase,quadrature,efficiency", PHASES, SAMPLES, 0.9 - PHASES / 9), {}, "row 42: the efficiency"),
        (text("", PHASES, SAMPLES), {}, "For homodyne samples"),
        ("basis,0,1\nX,70,30", {"levels": 4}, "levels does not apply"),
        ('{"X": [70, 30]}', {"vacuum_variance": 1}, "vacuum_variance does not apply"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(content, options, cause, write):
    with pytest.raises(ValueError, match=cause):
        ft.read(write(content), **options)
