import re
import subprocess
import sys

import pytest
from support import BIN, ROOT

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
        timeout=200,
        check=False,
    )
    assert done.returncode == 0, done.stderr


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
