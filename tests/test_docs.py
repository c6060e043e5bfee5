import os
import re
import subprocess
import sys

import pytest
from support import BIN, HUNG, ROOT

import ga_mpi
import sims

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
@pytest.mark.slow
def test_a_pages_python_runs(tmp_path, page):
    (tmp_path / "page.py").write_text("\n".join(snippets(page)))
    launcher = [BIN / "mpirun", "-n", "2"] if page.name == "python.md" else []
    done = subprocess.run(
        [*launcher, sys.executable, "page.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=HUNG,
        check=False,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_tutorial_runs_and_gives_what_it_says(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    config, said = "", ""
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "yaml":  # an indented line belongs under `model`
            is_indented = text.startswith(" ")
            config = config.replace("model:\n", f"model:\n{text}") if is_indented else config + text
            (tmp_path / "hairpin.yaml").write_text(config)
        elif language == "sh":
            options = {"cwd": tmp_path, "env": env, "capture_output": True, "text": True}
            said = subprocess.run(["sh", "-ec", text], timeout=HUNG, check=True, **options).stderr
        else:
            assert text in said
    result = ga_mpi.open_run(tmp_path / "runs/hairpin").result
    assert f"work is {result['objective']['mean']:.3f} by the master equation" in page
    assert result["converged"] and result["feasible"] and not result["warnings"]
    assert f"--out={tmp_path}/runs/durations" in (tmp_path / "job.sh").read_text()


@pytest.mark.slow
def test_the_tutorial_of_mixtures_runs_and_beats_the_guess(tmp_path):
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    page = (ROOT / "docs/mixtures.md").read_text()
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            subprocess.run(["sh", "-ec", text], timeout=HUNG, check=True, cwd=tmp_path, env=env)
        else:
            (tmp_path / {"yaml": "mixture.yaml", "csv": "guess.csv"}[language]).write_text(text)
    report = (tmp_path / "runs/mixture/report/index.html").read_text()
    gain, error = re.search(r"guess.csv</td><td>.*?</td><td>(\S+) ± ([\d.]+)", report).groups()
    assert float(gain) > 3 * float(error) > 0
    assert not ga_mpi.open_run(tmp_path / "runs/mixture").result["warnings"]
    assert "--ntasks=256" in (tmp_path / "job.sh").read_text()
    assert all((tmp_path / f"mixture.{kind}").stat().st_size > 5000 for kind in ("gif", "gsd"))


def test_the_public_names_are_listed_and_exist():
    listed = set(
        re.findall(
            r"^\| `((?:ga_mpi|sims)\.\w+)", (ROOT / "docs/python.md").read_text(), re.MULTILINE
        )
    )
    assert listed == {
        f"{package.__name__}.{name}"
        for package in (ga_mpi, sims)
        for name in package.__all__
        if getattr(package, name)
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


CROWDS = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/crowds.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("number", range(len(CROWDS)))
@pytest.mark.slow
def test_an_example_of_a_crowd_runs(tmp_path, number):
    (tmp_path / "crowd.yaml").write_text(CROWDS[number])
    config = ga_mpi.load_config(tmp_path / "crowd.yaml", {"model.trajectories": 128})
    report = ga_mpi.evaluate(config, "linear")
    assert 0 <= report["objective"]["stderr"] < 0.3
    assert not report["warnings"]


@pytest.mark.slow
def test_the_readmes_light_gathers_the_swimmers(tmp_path):
    """By chance, a fifth of them are in the spot."""
    text = re.search(r"```yaml\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    (tmp_path / "light.yaml").write_text(text)
    config = ga_mpi.load_config(tmp_path / "light.yaml", {"search.budget": "8 core-seconds"})
    result = ga_mpi.learn(config, tmp_path / "run").result
    assert result["objective"]["mean"] > 0.5
    assert not result["warnings"]
