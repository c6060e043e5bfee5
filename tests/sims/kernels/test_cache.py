import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from sims._kernels import keep, recall

# Prints a result, and how often the kernel came from the cache.
PROBE = """
import sims, sims._kernels.linear as linear
print(sims.heat_q2(0.7, 2, 3), sum(linear._exponentials.stats.cache_hits.values()))
"""


def probe(folder, before=""):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    line = [sys.executable, "-B", "-c", before + PROBE]
    value, hits = subprocess.check_output(line, cwd=folder, env=env, text=True).split()
    return value, int(hits)


@pytest.mark.slow
def test_no_state_of_the_cache_stops_or_changes_a_result(tmp_path):
    shutil.copytree(ROOT / "sims", tmp_path / "sims")
    full_disk = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    )
    value, _ = probe(tmp_path, full_disk)
    assert not list(tmp_path.glob("cache/*/*"))
    assert [probe(tmp_path), probe(tmp_path)] == [(value, 0), (value, 1)]
    (entry,) = tmp_path.glob("cache/*/_exponentials*")
    whole = entry.read_bytes()
    for damaged in (b"", whole[:9000] + bytes(500) + whole[9500:]):
        entry.write_bytes(damaged)
        assert probe(tmp_path) == (value, 0)
    options = tmp_path / "sims/_kernels/compile.py"
    options.write_text(options.read_text().replace('"nogil": True', '"nogil": False'))
    assert probe(tmp_path) == (value, 0)


def test_only_the_users_own_entries_are_read(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for opened in ("ga-mpi/entry", "ga-mpi"):
        keep("entry", b"code")
        assert recall("entry") == b"code"
        (tmp_path / opened).chmod(0o777)
        assert recall("entry") is None
    keep("entry", b"code")
    monkeypatch.setattr(os, "getuid", lambda uid=os.getuid(): uid + 1)  # noqa: B008
    assert recall("entry") is None
