import re
import typing

import pytest
from support import ROOT, TINY, learn

import ga_mpi
from ga_mpi._commands import main
from ga_mpi._config import NUMERICAL_KEYS
from ga_mpi._config.schema import Control, Sections
from ga_mpi._ground.package_data import shipped_files
from ga_mpi._ground.stop import parse_time
from sims._registry import KINDS, keys_of

CLEAN = """\
model:
  kind: abp
  particles: 12
  trajectories: 100000
  dt: 0.0001
protocol:
  duration: 1
  controls:
    kappa: {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work
"""
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("100000", "1e5").replace("0.0001", "1e-4").encode(),
        CLEAN.replace("12", "012").replace("100000", "100_000").encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        f"# Péclet number\n{CLEAN}search:\n".encode("cp1252"),
        f"---\n# κ, λ\n{CLEAN}".encode(),
    ],
)
def test_a_config_as_people_save_it(tmp_path, content):
    (tmp_path / "clean.yaml").write_text(CLEAN)
    (tmp_path / "größe λ.yaml").write_bytes(content)
    assert (
        ga_mpi.load_config(tmp_path / "größe λ.yaml").to_dict()
        == ga_mpi.load_config(tmp_path / "clean.yaml").to_dict()
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("  dt: 0.0001", "  particles: 3", "line 5: the key particles is given twice"),
        ("  dt", "\tdt", "line 5: YAML allows no tabs"),
        ("particles", "particels", "model.particels: unknown key; did you mean particles?"),
        ("objective", "objetive", "did you mean objective?"),
        ("minimize", "minimise", "objective.minimise: unknown key; did you mean minimize?"),
        ("initial: 5", "intial: 5", "kappa.intial: unknown key; did you mean initial?"),
        ("lambda", "lamda", "did you mean lambda?"),
        ("kind: abp", "kind: apb", "model.kind: unknown kind"),
        ("initial: 5", "initial: 9", "protocol.controls.kappa: initial 9 lies outside"),
        ("[1, 7]", "[7, 1]", "bounds are reversed; write [1, 7]"),
        ("[1, 7]", "[1]", "kappa.bounds: found"),
        ("[1, 7]", "[-1, 7]", "only a trap that confines"),
        ("final: free", "final: open", "a valid number or 'free'"),
        ("duration: 1", "duration: -1", "protocol.duration: found -1; it should be greater than 0"),
        ("duration: 1", "duration: 1,5", "decimal point"),
        ("duration: 1", "duration: nan", "finite"),
        ("minimize: work", "minimize: wrok", "unknown observable wrok; did you mean work?"),
        ("minimize: work", "minimize: total_variation", "unknown observable"),
        ("minimize: work", "minimize: duration", "names no observable"),
        ("kind: abp", "kind: abp\n  method: exact", "model.method"),
        ("bounds: [1, 7]", "bounds: [1, 7], max_rate: 1", "use at least 3"),
        (
            "work\n",
            "work\nfeedback: {tims: 3}\n",
            "feedback.tims: unknown key; did you mean times?",
        ),
        ("work\n", "work\nsearch: {start: nowhere.csv}\n", "search.start"),
        ("work\n", "work\nsweep: {model.particle: [1, 2]}\n", "did you mean particles?"),
        ("work\n", "work\nsweep: {model.particles: [2, -2]}\n", "found -2"),
        (CLEAN, "", "is empty"),
        (CLEAN, "a:1", "no `key: value`"),
        ("particles: 12", "particles: 1e9", "less than or equal to 100000"),
        ("duration: 1", "duration: 1e9", "steps"),
        ("work\n", "work\nsearch: {population: 1e8}\n", "search.population"),
        (
            "work\n",
            f"work\nsweep: {{seed: {list(range(99))}, model.particles: {list(range(99))}}}",
            "past the limit",
        ),
        (CLEAN, "#" * 200_000, "larger than the limit"),
        (CLEAN, "a: " + "[" * 5000, "nested past the limit"),
        (CLEAN, BOMB, "aliases expand"),
        (CLEAN, "a: &a [*a]", "aliases expand"),
    ],
    ids=lambda text: text[:25],
)
def test_a_bad_config_gets_one_line_and_nothing_is_written(tmp_path, capsys, old, new, expected):
    (path := tmp_path / "bad.yaml").write_text(CLEAN.replace(old, new))
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "bad.yaml: " in line
    assert expected in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("12:00:00", 43200),
        ("30:00", 1800),
        ("5", 300),
        ("1-12", 129600),
        ("1-0:30", 88200),
        ("1h30m", 5400),
        ("2.5s", 2.5),
    ],
)
def test_times(text, seconds):
    assert parse_time(text, "time") == seconds


@pytest.mark.parametrize("name", sorted(shipped_files("configs").keys() - {"experiment"}))
@pytest.mark.slow
def test_every_shipped_config_runs_and_its_copy_is_the_same(tmp_path, name):
    small = {"model.trajectories": 8, "search.families": 1, "search.refine": False, "sweep": None}
    small |= {"search.step_trajectories": None, "search.budget": None}
    if name in ("small_magnet", "well_fastest"):  # they need their exact method
        del small["model.trajectories"]
    if name.startswith("demon"):  # only the memetic search trains a network
        del small["search.refine"]
    if name == "light_gathering":  # only the strategy learns a pattern
        small["search.method"] = "strategy"
    if name in ("active_annealing", "active_cluster", "flock_ordering", "mb_N9_long"):
        small["protocol.duration"] = 0.5
    if name in ("mb_N1000", "large_flock"):
        small |= {"protocol.duration": 0.002, "model.settle": 0.02, "evaluation.trajectories": 8}
    run = learn(name, tmp_path, TINY | small)
    assert run.result["generations"] == 3
    stored, given = run.config.to_dict(), ga_mpi.load_config(name, TINY | small).to_dict()
    for choice in stored.pop("chosen", {}).keys() & NUMERICAL_KEYS.keys():  # trials may mend them
        section, key = NUMERICAL_KEYS[choice].split(".")
        given[section][key] = stored[section][key]
    given.pop("chosen", None)
    assert stored == given


def test_an_override_may_remove_a_swept_key_that_is_not_there():
    assert "sweep" not in ga_mpi.load_config("passive_trap", {"sweep.seed": None}).to_dict()


def test_the_reference_lists_every_key_and_no_other():
    keys = {f"protocol.controls.NAME.{key}" for key in [*Control.model_fields, "fixed"]}
    keys |= {"sweep", "model.kind"}
    for kind in KINDS:
        keys |= {f"model.{f.alias or key}" for key, f in keys_of(kind).model_fields.items()}
    for section, field in Sections.model_fields.items():
        schema = (*typing.get_args(field.annotation), field.annotation)[0]
        keys |= {f"{section}.{key}" for key in getattr(schema, "model_fields", ())} or {section}
    pages = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("config", "equations"))
    cells = re.findall(r"^\| (`.*?`) \|", pages, re.MULTILINE)
    assert set(re.findall(r"`([\w.]+)`", "".join(cells))) == keys - {"model"}
