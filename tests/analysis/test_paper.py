import pytest

import ga_mpi
from analysis._cli import main


@pytest.mark.slow
def test_every_figure_is_drawn(tmp_path):
    assert main(["paper", "--size", "smoke", "--out", str(tmp_path)]) == 0
    assert {path.stem.removeprefix("figure_") for path in tmp_path.glob("*.png")} == {
        *"1234",
        "4B",
        "S1",
        "S2",
        "S3",
        "S4",
        "S5",
    }
    assert "| The linear protocol needs about 60 | 50.0" in (tmp_path / "claims.md").read_text()


@pytest.mark.slow
def test_the_papers_size_comes_as_configs_and_job_scripts(tmp_path):
    assert main(["paper", "--size", "paper", "--figure", "S5", "--out", str(tmp_path)]) == 0
    assert "--array=0-29" in (tmp_path / "jobs/crowd.sh").read_text()
    assert ga_mpi.load_config(tmp_path / "jobs/crowd.yaml").model.trajectories == 1000
    assert not list(tmp_path.glob("*.png"))
