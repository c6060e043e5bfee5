"""Measured functions: their files, and the splines through them."""

import shutil

import numpy as np
import pytest
import yaml
from support import CASES, ROOT, assert_same_run, flags, launch, learn, score

import ga_mpi
from ga_mpi._commands import main

X = np.linspace(0.7, 2.3, 41)
SMALL = {"search.generations": 2, "protocol.slices": 8, "evaluation.trajectories": 64}


def profile(x):
    return 10 * (((x - 1.5) / 0.5) ** 2 - 1) ** 2 + 2 * (x - 1.5)


def lines(form="{x:.7f} {y:.7f}", xs=X, ys=None):
    rows = zip(xs, profile(xs) if ys is None else ys, strict=True)
    return "".join(form.format(x=x, y=y, n=n) + "\n" for n, (x, y) in enumerate(rows, 1))


def pulled(folder, text, encoding="utf-8", **entry):
    """Its work is 14.994 under the linear protocol."""
    (folder / "f.dat").write_text(text, encoding=encoding, newline="")
    model = {"kind": "equations", "potential": "F(x) + 100 * (x - c)^2", "temperature": 2.494}
    model |= {
        "coordinates": {"x": {}},
        "tables": {"F": {"file": "f.dat", **entry} if entry else "f.dat"},
    }
    protocol = {"duration": 0.1, "controls": {"c": {"initial": 1, "final": 2, "bounds": [1, 2]}}}
    config = {"model": model, "protocol": protocol, "objective": {"minimize": "work"}}
    (folder / "pull.yaml").write_text(yaml.dump(config))
    return folder / "pull.yaml"


def rows_of(config):
    return sorted(ga_mpi.load_config(config).to_dict()["model"]["tables"]["F"])


PLUMED = (
    "#! FIELDS d file.free der_d\n#! SET min_d 0.7\n#! SET nbins_d 41\n#! SET periodic_d false\n"
)
XVG = '# gmx wham\n@    title "PMF"\n@TYPE xy\n@ view 0.15, 0.15, 0.75, 0.85\n@ legend length 2\n'
WHAM = "#Coor\t\tFree\t+/-\t\tProb\t\t+/-\n0.66\tinf\t-nan\t0.000000\t0.000000\n"
LAMMPS = "# DATE: 2020-06-10 UNITS: lj\n\nWELLS\nN 41 R 0.7 2.3\n\n"
OTHER_SECTION = "\nFLAT\nN 2\n\n1 1.0 0.0 0.0\n2 2.0 0.0 0.0\n"
LAYOUTS = {
    "commas": (lines("{x:.7f},{y:.7f}"), {}),
    "semicolons": (
        "Scan 3\r\nx (nm);U (kT)\r\n\r\n" + lines("{x:.7f};{y:.7f}\r").replace(".", ","),
        {"encoding": "utf-8-sig"},
    ),
    "tabs": (
        "1 ns at T = 300\n" + lines("{x:.7f}\t{y:.7f}").replace(".", ","),
        {"encoding": "utf-16"},
    ),
    "descending": (lines(xs=X[::-1]), {}),
    "PLUMED": (PLUMED + lines("  {x:.7f} {y:.7f} -3.5"), {}),
    "PLUMED by name": (PLUMED + lines("{x:.7f} 0.5 {y:.7f}"), {"columns": ["d", "der_d"]}),
    "empty bins": ("#! FIELDS d fes\n0.62 inf\n0.66 inf\n" + lines() + "2.34 inf\n", {}),
    "GROMACS": (XVG + lines("{x:.8e}\t{y:.9e}") + "&\n", {}),
    "WHAM": (
        WHAM + lines("{x:.7f}\t{y:.7f}\t-nan\t0.01\t0.0") + "#Window\t\tFree\t+/-\n#0\t0.0\t0.0\n",
        {},
    ),
    "LAMMPS": (LAMMPS + lines("{n} 0.0 {y:.7f} 1.5"), {}),
    "LAMMPS's section": (
        LAMMPS.replace(" R 0.7 2.3", "") + lines("{n} {x:.7f} {y:.7f} 1.5") + OTHER_SECTION,
        {"section": "WELLS"},
    ),
    "pandas": (",x,F\n" + lines("{n},{x:.7f},{y:.7f}"), {"columns": [2, 3]}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_the_same_however_it_is_saved(tmp_path, layout):
    text, options = LAYOUTS[layout]
    expected = np.column_stack([X, profile(X)])
    np.testing.assert_allclose(rows_of(pulled(tmp_path, text, **options)), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(xs=X[:5]), "has 5 rows"),
        (lines("{y:.7f} {x:.7f}"), "in order, or name other columns"),
        ("n/a 3\n" + lines(), "column 1 is 'n/a"),
        (lines(xs=X[15:]), "the particle reaches"),
        (lines(ys=np.where(X[20] == X, np.inf, profile(X))), "row 21: has no finite value"),
        (lines("{x:.2f},{y:.2f}").replace(".", ","), "decimal commas between commas"),
        (LAYOUTS["pandas"][0], "may only count rows"),
        (LAYOUTS["LAMMPS's section"][0], "one of: WELLS, FLAT"),
        (LAMMPS + lines("{n} 0.0 {y:.7f} 1.5", X[:30]), "has 30 of its 41 rows"),
        ("1 2\n" * 100_001, "limit of 100000 rows"),
    ],
    ids=range(10),
)
def test_a_bad_table_gets_a_clear_message(tmp_path, text, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        ga_mpi.load_config(pulled(tmp_path, text))


@pytest.mark.parametrize(("name", "work"), [("fit", 11.22), ("uneven", 9.85), ("ring", 6.848)])
def test_a_table_gives_what_its_formula_gives(name, work):
    report = ga_mpi.evaluate(CASES / f"table_{name}.yaml", "linear")
    assert report["objective"]["mean"] == pytest.approx(work, rel=1e-3)
    assert not report["warnings"]


@pytest.mark.parametrize(
    ("rows", "noise"),
    [(41, 0), (2001, 0), (400, 0.05), pytest.param(100_000, 0.3, marks=pytest.mark.slow)],
)
def test_a_table_is_smoothed_only_as_far_as_its_noise_asks(tmp_path, rows, noise):
    xs = np.linspace(0.7, 2.3, rows)
    ys = np.random.default_rng(0).normal(profile(xs), noise)
    config = ga_mpi.load_config(pulled(tmp_path, lines(xs=xs, ys=ys)))
    assert score(config, "linear")["work"][0] == pytest.approx(14.994, rel=3e-3 if noise else 1e-4)
    found = config.model.potential_at(xs[None], np.array([0.0])) - 100 * xs**2
    assert np.std(found - profile(xs)) < max(noise / 2, 1e-3)


def test_a_wall_of_one_row_does_not_ring(tmp_path):
    ys = np.where(np.abs(X - 1.5) > 0.77, 1e5, profile(X))
    model = ga_mpi.load_config(pulled(tmp_path, lines(ys=ys))).model
    xs = np.linspace(0.75, 2.25, 500)
    found = model.potential_at(xs[None], np.array([0.0])) - 100 * xs**2
    assert np.abs(found - profile(xs)).max() < 0.6


@pytest.mark.slow
def test_trajectories_follow_a_table_on_a_ring_in_degrees(tmp_path):
    radians, energies = np.loadtxt(CASES / "table_ring.dat").T
    (tmp_path / "f.dat").write_text(lines(xs=np.degrees(radians), ys=energies))
    changes = {"model.tables.F": tmp_path / "f.dat", "model.trajectories": 40_000}
    changes["model.potential"] = "F(x * 180 / pi) - 20 * cos(x - c)"
    mean, error = score(ga_mpi.load_config(CASES / "table_ring.yaml", changes), "linear")["work"]
    assert abs(mean - 6.848) < 3.5 * error < 0.2


@pytest.mark.slow
def test_a_table_serves_as_a_pair_potential(tmp_path):
    """Two particles in a box, whose distance has Boltzmann's weights."""
    r = np.linspace(0.7, 2.5, 500)
    energy = 3 * (r**-12 - r**-6)
    (tmp_path / "lj.table").write_text("LJ\nN 500\n\n" + lines("{n} {x:.8f} {y:.10g} 0", r, energy))
    model = {
        "kind": "equations",
        "particles": 2,
        "box": [5.2, 5.2],
        "settle": 6,
        "temperature": 0.8,
    }
    model |= {
        "tables": {"V": tmp_path / "lj.table"},
        "pair": {"potential": "e * V(r)", "cutoff": 2.5},
    }
    model |= {"coordinates": {"x": {}, "y": {}}, "trajectories": 2000}
    protocol = {
        "duration": 0.01,
        "controls": {"e": {"initial": 1.4, "final": 1.4, "bounds": [1, 2]}},
    }
    config = ga_mpi.load_config(
        {"model": model, "protocol": protocol, "objective": {"minimize": "work"}}
    )
    shifted = 1.4 * (energy - energy[-1])
    weights = 2 * np.pi * r * np.exp(-shifted / 0.8)
    total = np.trapezoid(weights, r) + 5.2**2 - np.pi * 2.5**2
    mean, error = score(config, "linear")["pair_energy"]
    assert abs(mean - np.trapezoid(weights * shifted, r) / total / 2) < 3.5 * error < 0.02
    for changes in ({"model.pair.potential": "e * V(r) / 1000"}, {"model.pair.cutoff": 2.6}):
        with pytest.raises(ga_mpi.InputError, match=r"beyond the table's 0\.7 to 2\.5"):
            config.replace(changes)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [41, 2001])
def test_a_table_is_part_of_its_run(tmp_path, capsys, rows):
    xs = np.linspace(0.7, 2.3, rows)
    source = pulled(tmp_path, lines(xs=xs))
    run = learn(source, tmp_path / "run", SMALL)
    assert launch("run", source, "--out", tmp_path / "two", *flags(SMALL), ranks=2).returncode == 0
    assert_same_run(run.path, tmp_path / "two")
    assert main(["job", str(source), "--out", str(run.path), *flags(SMALL)]) == 0
    assert ("f.dat" in capsys.readouterr().out) == (rows > 1000)
    with pytest.raises(ga_mpi.InputError, match=r"differs in model\.tables\.F"):
        learn(pulled(tmp_path, lines(xs=xs[1:])), run.path, SMALL)
    (tmp_path / "f.dat").unlink()
    moved = ga_mpi.open_run(shutil.move(run.path, tmp_path / "moved"))
    assert score(moved.config, moved.path)["work"][0] == moved.result["objective"]["mean"]


@pytest.mark.slow
def test_a_folder_that_began_with_the_fit_goes_on_with_a_notice(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/format_3/table", tmp_path / "old")
    run = learn("measured_well", folder, SMALL | {"search.generations": 3})
    assert "goes on with a spline" in capsys.readouterr().err
    assert run.result["generations"] == 3
