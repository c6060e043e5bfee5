"""A crowd's start, core, space and precision. The values are closed forms or quadratures."""

import numpy as np
import pytest
from hard_cases import assert_meets, assert_right, case, config, slow
from support import CASES, protocol_of, score

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._scoring import copies

WCA = {"potential": "4 * (r^-12 - r^-6)", "cutoff": "2^(1/6)"}


@slow
def test_a_given_start_is_used():
    assert_right(case("given_start"), first=0.5)


def test_hard_particles_that_overlap_get_a_message():
    hard = {"model.pair": {"potential": "e * (r^-12 - r^-6)", "cutoff": 1.12}}
    with pytest.raises(ga_mpi.InputError, match="puts hard particles on top of each other"):
        load_plan(CASES / "given_start.yaml", hard)
    plan = load_plan(CASES / "given_start.yaml", hard | {"model.settle": 1})
    assert "each is moved to a free place" in plan.warning


@slow
def test_trajectories_share_no_pattern():
    """The energy is that of a long settling."""
    assert_meets(
        case("patchy_start"), wave_x=(0, 3e-4), wave_y=(0, 3e-4), pair_energy=(0.172, 1e-3)
    )


@slow
def test_a_cold_crowd_does_not_stay_in_a_line():
    assert_right(case("cold_crowd"), r2=0.3225)


@slow
def test_a_far_trap_gets_float64():
    assert_right(case("far_trap"), r2=0.2475)


@slow
def test_a_crystal_with_a_long_soft_repulsion():
    assert_meets(case("dipolar"), pair_energy=(53.17, 0.02))


@slow
def test_a_pair_potential_that_is_switched_on():
    assert load_plan(CASES / "switch_on.yaml").model.dt > 1e-3
    assert load_plan(CASES / "switch_on.yaml", {"model.dt": 1e-3}).warning is None
    assert_right(case("switch_on"), jar=0.7953)


def test_a_pair_potential_whose_top_is_the_temperature():
    assert load_plan(CASES / "soft_pair.yaml").warning is None


@slow
def test_a_cutoff_that_is_largest_inside_the_bounds():
    """Metropolis sampling gives 595.7 ± 0.6."""
    changes = {"model.settle": 2, "model.trajectories": 256}
    assert_meets(case("cutoff_peak", changes, CASES / "cutoff_peak.csv"), work=(595.7, 0.6))


@slow
def test_an_axis_that_is_left_out_is_named():
    assert (
        "in the plane of X and Y, without Z; write space"
        in load_plan(CASES / "capital_axes.yaml").warning
    )
    report = case("capital_axes", {"model.space": ["X", "Y", "Z"]})
    mean = np.mean([report["observables"][name]["mean"] for name in ("X2", "Y2", "Z2")])
    assert_right(report, X2=mean, Y2=mean, Z2=mean)


@slow
def test_a_channel():
    with pytest.raises(ga_mpi.InputError, match=r"write model.box: \[3.0, null\]"):
        load_plan(CASES / "channel.yaml")
    x, y = np.meshgrid(np.linspace(-1.5, 1.5, 601), np.linspace(-3, 3, 601))
    energy = 3 * np.maximum(1 - np.hypot(x, y), 0) ** 2
    right = np.average(energy, weights=np.exp(-energy - 10 * y**2 / 4)) / 2
    changes = {"model.coordinates.x": {}, "model.box": [3, None]}
    assert_right(case("channel", changes), pair_energy=right)


@slow
def test_a_trap_in_a_box():
    with pytest.raises(ga_mpi.InputError, match=r"nearest\(x - c\)"):
        load_plan(CASES / "box_trap.yaml")
    r2 = "nearest(x - 0.2)^2 + nearest(y - 5)^2"
    changes = {"model.potential": f"k * ({r2}) / 2", "model.observables.r2": r2}
    report = case("box_trap", changes)
    # Two particles seldom collide, so a warning may say that their energy's error is unsure.
    report["warnings"] = [each for each in report["warnings"] if "of pair_energy" not in each]
    assert_right(report, r2=0.6561)


def axes(dimensions):
    return {x: {"friction": 0.8} for x in "xyz"[:dimensions]}


@pytest.mark.parametrize("dimensions", [1, 3])
@slow
def test_two_particles_follow_boltzmann_on_a_line_and_in_space(dimensions):
    r = np.linspace(0.5, 9, 20_000)
    energy = np.where(r < 2 ** (1 / 6), 4 * (r**-12 - r**-6) + 1, 0)
    weights = r ** (dimensions - 1) * np.exp(-(energy + 3 * r**2 / 4) / 0.7)
    right = dimensions * 0.7 / 6 + np.average(r**2, weights=weights) / 4
    r2 = " + ".join(f"{x}^2" for x in axes(dimensions))
    model = {"particles": 2, "pair": WCA, "coordinates": axes(dimensions), "temperature": 0.7}
    model |= {"observables": {"r2": r2}, "settle": 2, "trajectories": 6000}
    content = config(f"k * ({r2}) / 2", (3, 3), 0.01, **model)
    assert_right(ga_mpi.evaluate(content, "linear"), r2=right)


@slow
def test_a_chain_has_the_energy_of_takahashis_gas():
    """On a ring, the gaps have the weights exp(−(V + p r)/T), with the p that fills it."""
    r = np.linspace(0.5, 30, 60_000)
    energy = np.where(r < 2 ** (1 / 6), 4 * (r**-12 - r**-6) + 1, 0)
    weights = np.exp(-(energy + 2.5 * r) / 0.7)
    gap, right = (np.average(each, weights=weights) for each in (r, energy))
    model = {"particles": 200, "pair": WCA, "coordinates": axes(1), "box": [200 * gap]}
    model |= {"temperature": "k", "settle": 6, "trajectories": 128}
    assert_right(ga_mpi.evaluate(config(0, (0.7, 0.7), 0.01, **model), "linear"), pair_energy=right)


@pytest.mark.parametrize(
    ("box", "particles"),
    [
        ([40], 37),
        ([None], 50),
        ([9, None], 80),
        ([5, 5, 5], 108),
        ([3, None, 4], 40),
        ([None] * 3, 300),
    ],
)
def test_the_start_is_free_of_overlaps_in_any_space(box, particles):
    coordinates = axes(len(box))
    trap = " + ".join(f"{x}^2" for x, side in zip(coordinates, box, strict=True) if not side)
    model = {"particles": particles, "pair": WCA, "coordinates": coordinates, "box": box}
    model = load_plan(config(trap or 0, temperature="k", settle=1, **model)).model
    state = copies(model.start(np.ones(1), 8, np.random.default_rng(0)), 1)
    position = np.stack([state[x][0] for x in coordinates], axis=-1)
    apart, sides = position[:, :, None] - position[:, None], np.array([s or 1e6 for s in box])
    r = np.linalg.norm(apart - sides * np.round(apart / sides), axis=-1) + 9 * np.eye(particles)
    assert r.min() > 0.98
    assert r.min(axis=2).mean() < 1.3


@pytest.mark.slow
def test_a_sticky_gas_starts_near_its_steady_state():
    """From a widely spaced lattice it would not have settled, and would end at −2.097."""
    config = ga_mpi.load_config(CASES / "anneal.yaml", {"model.trajectories": 3200})
    energy, error = score(config, protocol_of(config, [0, 9, 10], [0.22, 0.05]))["pair_energy"]
    assert energy == pytest.approx(-2.1135, abs=3.5 * np.hypot(error, 0.0012))
