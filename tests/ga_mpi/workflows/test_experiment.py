import runpy

import numpy as np
import pytest
from support import ROOT, fill_in, learn, score

import ga_mpi


@pytest.fixture
def sheet(tmp_path):
    learn("experiment", tmp_path, {"search.population": 4})
    return ga_mpi.ask(tmp_path)


def filled(sheet, values=("1.5", "2.25", "", "-3")):
    header, *rows = sheet.read_text().splitlines()
    return (
        "\n".join([header, *(row + value for row, value in zip(rows, values, strict=True))]) + "\n"
    )


def test_asking_twice_gives_the_same_protocols_and_keeps_the_sheet(tmp_path, sheet):
    sheet.write_text(filled(sheet))
    before = {path: path.read_bytes() for path in sheet.parent.iterdir()}
    assert ga_mpi.ask(tmp_path) == sheet
    assert {path: path.read_bytes() for path in sheet.parent.iterdir()} == before
    assert len(set(before.values())) == 5


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: (
            text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig")
        ),
        lambda text: text.replace(",", "\t").upper().encode("utf-16"),
        lambda text: text.replace(",", " ").encode(),
        lambda text: f"Work of Monday,\n\n{text},\n# done\n".encode(),
        lambda text: "\n".join(
            ",".join(line.split(",")[::-1]) for line in sorted(text.splitlines(), key=len)
        ).encode(),
    ],
)
def test_a_sheet_as_spreadsheets_save_it(tmp_path, sheet, saved):
    sheet.write_bytes(saved(filled(sheet)))
    np.testing.assert_array_equal(
        ga_mpi.tell(tmp_path).history()["observables/work"], [[1.5, 2.25, np.nan, -3]]
    )


def test_an_empty_repeated_stale_or_mistyped_sheet_is_refused(tmp_path, sheet):
    good = filled(sheet)
    for text, message in (
        (sheet.read_text(), "no row is filled in"),
        (good.replace("2.25", "2.2S"), "row 3: work is '2.2S'"),
        (good.replace("p02", "p01"), "row 3: .* twice"),
        ("\n".join(good.splitlines()[:-1]), "has no row"),
    ):
        sheet.write_text(text)
        with pytest.raises(ga_mpi.InputError, match=message):
            ga_mpi.tell(tmp_path)
    sheet.write_text(good)
    ga_mpi.tell(tmp_path)
    with pytest.raises(ga_mpi.InputError, match="already told"):
        ga_mpi.tell(tmp_path)
    ga_mpi.ask(tmp_path)
    with pytest.raises(ga_mpi.InputError, match="stale"):
        ga_mpi.tell(tmp_path, sheet)
    assert ga_mpi.open_run(tmp_path).generations == 1


@pytest.mark.slow
def test_the_stand_in_laboratory_learns_the_passive_trap(tmp_path):
    runpy.run_path(ROOT / "examples/laboratory.py")["run_laboratory"](tmp_path, 10_000)
    exact, measured = (
        score("passive_trap", tmp_path / "protocol.csv")["work"][0],
        ga_mpi.open_run(tmp_path).result["objective"],
    )
    assert exact - 1.056538 < (1.123952 - 1.056538) / 3
    assert abs(measured["mean"] - exact) < 4 * measured["stderr"]


@pytest.mark.parametrize("failed", ["#DIV/0!", "Inf", "-inf", "#N/A", "#WERT!", "Err:502", "NaN"])
def test_every_failed_measurement_counts_alike(tmp_path, sheet, failed):
    sheet.write_text(filled(sheet, ("1.5", failed, "2", "-3")))
    told = ga_mpi.tell(tmp_path).history()["observables/work"]
    np.testing.assert_array_equal(told, [[1.5, np.nan, 2, -3]])


@pytest.mark.parametrize("delimiter", ";\t")
def test_a_point_that_may_group_thousands_is_named(tmp_path, sheet, delimiter):
    sheet.write_text(filled(sheet, ("1.250", "980", "990", "")).replace(",", delimiter))
    with pytest.raises(ga_mpi.InputError, match=r"1\.250, which is ambiguous"):
        ga_mpi.tell(tmp_path)


@pytest.mark.parametrize("row", ["mean,0.25", ",0.25"])
def test_a_row_of_means_is_named(tmp_path, sheet, row):
    sheet.write_text(filled(sheet) + row)
    with pytest.raises(ga_mpi.InputError, match=r"row 6: .*holds means or notes"):
        ga_mpi.tell(tmp_path)


def test_an_observable_may_be_called_time(tmp_path):
    learn("experiment", tmp_path, {"search.population": 4, "objective.minimize": "time"})
    sheet = ga_mpi.ask(tmp_path)
    sheet.write_text(filled(sheet).replace("time\n", "time\n,ms\n"))
    assert ga_mpi.tell(tmp_path).history()["observables/time"][0, 1] == 2.25


@pytest.mark.parametrize("best", range(3))
def test_the_best_family_is_delivered(tmp_path, best):
    changes = {"search.families": 3, "search.population": 12, "search.generations": 1}
    sheet = ga_mpi.ask(learn("experiment", tmp_path, changes).path)
    fill_in(sheet, [(row // 4 != best) + row / 100 for row in range(12)])
    delivered = ga_mpi.tell(tmp_path).protocol.values
    parents = [
        ga_mpi.load_protocol("experiment", path).values
        for path in sorted(sheet.parent.glob("round*"))[::4]
    ]
    assert np.argmin([np.abs(delivered - parent).sum() for parent in parents]) == best
    final = min(ga_mpi.ask(tmp_path).parent.glob("final*"))
    np.testing.assert_array_equal(ga_mpi.load_protocol("experiment", final).values, delivered)
