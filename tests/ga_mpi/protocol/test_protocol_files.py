import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ga_mpi
from ga_mpi._protocol.files import format_protocol

CLEAN = "t,kappa,lambda\n0,7,11\n0.25,5.5,10\n1,2,10\n"
CONFIG = ga_mpi.load_config("abp_engine")


def read(folder, content, config=CONFIG, **options):
    (folder / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ga_mpi.load_protocol(config, folder / "p.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n,,,\n"),
        '"t","kappa","lambda"\n"0","7","11"\n"0,25","5,5","10"\n',
        "Lambda,KAPPA,Time (s)\n11,7,0\n10,5.5,2.5e-1\n",
        "t,κ,λ,note\n0,7,11,start\n.25,5.5,10,\n",
        ",t,kappa,lambda\n0,0,7,11\n1,0.25,5.5,10\n",
        "2026 kappa protocol,,\n\n# by hand\n" + CLEAN + "# the end\n",
        "# t lambda kappa\n0 11 7\n0.25 10 5.5 # slower\n",
        "0,7,11\n0.25,5.5,10\n",
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    assert format_protocol(read(tmp_path, content), CONFIG.controls) == CLEAN


@pytest.mark.parametrize(
    "content", ["7 11\n5.5 10\n", "My protocol 3\n7,11\n5.5,10\n", "lambda;kappa\n11;7\n10;5,5\n"]
)
def test_without_times_the_slices_are_equal(tmp_path, content):
    assert format_protocol(read(tmp_path, content), CONFIG.controls) == CLEAN.replace("0.25", "0.5")


def test_without_a_header_the_columns_follow_the_config(tmp_path):
    controls = CONFIG.to_dict()["protocol"]["controls"]
    swapped = CONFIG.replace({"protocol.controls": dict(reversed(controls.items()))})
    assert read(tmp_path, "11 7\n", swapped).values.tolist() == [[7, 11]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace("1,2,10", "0.1,2,10"), "row 4: t = 0.1 does not come after"),
        (CLEAN.replace("1,2,10", "3,2,10"), "row 4: t = 3 lies past"),
        (CLEAN.replace("0,7", "0.1,7"), "row 2: t is 0.1"),
        (CLEAN.replace("5.5", "NaN"), "row 3: kappa is 'NaN'"),
        (CLEAN.replace("5.5,10", "5.5"), "row 3: lambda is ''"),
        (CLEAN.replace("5.5", "8"), "row 3: kappa = 8 lies outside"),
        (CLEAN.replace(".", ","), "row 3: has 5 values"),
        (CLEAN.replace("t,", "Zeit,"), "row 1: unknown column zeit"),
        (CLEAN.replace("5.5", '"5,500"'), "row 3: kappa is 5,500, which is ambiguous"),
        ("t;kappa;lambda\n0;1.250;2,5\n", "row 2: kappa is 1.250, which is ambiguous"),
        (CLEAN.replace("0.25", "#DIV/0!"), "row 3: t is '#DIV/0!'"),
        ("t,kappa\n0,7\n", "row 1: the control lambda is missing"),
        ("t,kappa,kappa,lambda\n0,7,6,1\n", "twice"),
        ("speed,stiffness\n3,7\n", "no column is known"),
        ("7 11\n5 10 3\n", "row 2: has 3 values"),
        ("nan nan\n5 10\n", "row 1"),
        ("", "no rows"),
        ("PK\3\4", "save it as plain text"),
    ],
)
def test_a_bad_file_is_refused_with_its_row(tmp_path, content, expected):
    with pytest.raises(ga_mpi.InputError, match=rf"p\.csv: .*{expected}"):
        read(tmp_path, content)


def test_one_column_of_decimal_commas_is_not_taken_for_two(tmp_path):
    with pytest.raises(ga_mpi.InputError, match="add the header"):
        read(tmp_path, "1,5\n2,5\n", ga_mpi.load_config("passive_trap"))


def test_clipping(tmp_path):
    assert read(tmp_path, "9 -1\n", clip=True).values.tolist() == [[7, 0]]


@given(st.integers(1, 30), st.integers(0, 999))
def test_a_written_protocol_reads_back_exactly(tmp_path_factory, slices, seed):
    rng = np.random.default_rng(seed)
    times, values = (
        np.array([0, *np.sort(rng.random(slices - 1)), 1]),
        rng.uniform([1, 0], [7, 11], (slices, 2)),
    )
    written = ga_mpi.Protocol(CONFIG.controls, times, values, np.array([2, values[-1, 1]]))
    back = read(tmp_path_factory.mktemp("p"), format_protocol(written, ("lambda", "kappa")))
    for name in ("times", "values", "final"):
        np.testing.assert_array_equal(getattr(back, name), getattr(written, name))


def rounded_config():
    changes = {"protocol.duration": 2 / 3, "protocol.controls.lambda.bounds": [0, 5.3]}
    return CONFIG.replace(changes | {"protocol.controls.kappa.bounds": [1, 20 / 3]})


@pytest.mark.parametrize("form", ["%.18e", "%.3f", "%.3g", "%.2f"])
def test_rounding_at_the_files_own_precision_is_accepted(tmp_path, capsys, form):
    rows = np.float32([[0, 20 / 3, 5.3], [0.25, 3, 5.3], [2 / 3, 2, 5.3]])
    np.savetxt(tmp_path / "saved", rows, form, header="t kappa lambda")
    protocol = read(tmp_path, (tmp_path / "saved").read_text(), rounded_config())
    assert protocol.times.tolist() == [0, 0.25, 2 / 3]
    assert protocol.values[0] == pytest.approx([20 / 3, 5.3], rel=1e-7)
    assert (protocol.values <= [20 / 3, 5.3]).all()
    assert not capsys.readouterr().err


@pytest.mark.parametrize("rows", ["0,7,1", "0,6.67,1\n0.1,3.14159,1", "0,3,1\n1,2,1"])
def test_more_than_rounding_is_refused(tmp_path, rows):
    with pytest.raises(ga_mpi.InputError, match=r"lies (outside|past)"):
        read(tmp_path, f"t,kappa,lambda\n{rows}", rounded_config())


@pytest.mark.parametrize("units", ["s,-,-", "[ms],[pN/µm],[1/s]", "s,1,1/s", "s,,"])
def test_a_row_of_units_is_skipped_and_named(tmp_path, capsys, units):
    protocol = read(tmp_path, CLEAN.replace("lambda\n", f"lambda\n{units}\n"))
    assert format_protocol(protocol, CONFIG.controls) == CLEAN
    assert "row 2: is skipped as a row of units" in capsys.readouterr().err


def test_a_control_may_be_called_capital_t(tmp_path):
    def named(name):
        control = {name: {"initial": 1, "final": 2, "bounds": [0, 3]}}
        return ga_mpi.load_config("experiment", {"protocol.controls": control})

    for text in ("t,T\n0,3\n0.5,1\n", "T;Time (s)\n3;0\n1;0,5\n"):
        protocol = read(tmp_path, text, named("T"))
        assert format_protocol(protocol, ("T",)) == "t,T\n0,3\n0.5,1\n1,2\n"
    with pytest.raises(ga_mpi.InputError, match="the name t is reserved"):
        named("t")
