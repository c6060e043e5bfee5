"""What is typed or pasted by mistake gets one clear message, and at once."""

import pytest
from support import ROOT

import ga_mpi

WELL = (ROOT / "configs/double_well.yaml").read_text()
ALIASED = f"a: &a {'x' * 50_000}\nb: &b [{'*a,' * 200}]\nc: [{'*b,' * 200}]\n"
CONTROLS = "".join(f"    c{k}: {{fixed: 1}}\n" for k in range(16))
DEFINITIONS = "  definitions: {" + ", ".join(f"d{k}: 1" for k in range(31)) + "}\n"
MISTAKES = {
    "date": (WELL.replace("duration: 2", "duration: 2026-13-45"), "duration: 2026-13-45 looks"),
    "exponent": (WELL.replace("E: 16", "E: 10−3"), "parameters.E: 10-3 looks like"),
    "product": (WELL.replace("x: {}", "x: {friction: 2×10-3}"), "friction: 2×10-3 looks like"),
    "aliases": (WELL + ALIASED, "aliases expand past the limit"),
    "digits": (WELL.replace("E: 16", f"E: {'1' * 90_000}x"), "parameters.E: found '111"),
    "dots": (WELL + f"sweep: {{? {'a.' * 3000}a : [1]}}", "limit of 20 levels"),
    "controls": (
        WELL.replace("    tilt:", f"{CONTROLS}    tilt:"),
        "17 entries, past the limit of 16",
    ),
    "definitions": (WELL.replace("  potential", f"{DEFINITIONS}  potential"), "limit of 30"),
    "separator": ("# " + "\u2028" * 9 + "\n" + WELL + "x: [1", "line 14: .* break in line 1$"),
    "two": (f"{WELL}---\n{WELL}", "line 15: a second config"),
    "tag": (WELL.replace("E: 16", "E: !include e.yaml"), "line 4: the tag !include"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named(tmp_path, mistake):
    text, message = MISTAKES[mistake]
    (tmp_path / "well.yaml").write_text(text)
    with pytest.raises(ga_mpi.InputError, match=message) as refusal:
        ga_mpi.load_config(tmp_path / "well.yaml")
    assert len(str(refusal.value)) < 400


def test_a_closing_marker_a_tuple_and_a_spaced_difference_are_no_mistakes(tmp_path):
    text = WELL.replace("duration: 2", "duration: 10 - 3").replace("[-2", "!!python/tuple [-2")
    (tmp_path / "well.yaml").write_text(f"---\n{text}---\n")
    assert ga_mpi.load_config(tmp_path / "well.yaml").setting.duration == 7
