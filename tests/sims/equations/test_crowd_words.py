"""What must hold for species, sums, means and torques, however they are written."""

import numpy as np
import pytest
from hard_cases import PLANE, assert_meets, assert_right, case, config, linear, slow
from support import CASES

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._scoring import copies, steady_state

HEADING = {"theta": {"noise": 1.3, "start": "uniform(0, 2*pi)"}}
BOX = {"particles": 12, "box": [4, 4.5], "coordinates": PLANE, "temperature": 0.7, "settle": 2}
SPRING = {"potential": "k/2 * (1.2 - r)^2", "cutoff": 1.2}


def crowd(k=(6, 6), duration=0.5, potential=0, **model):
    return config(potential, k, duration, **(BOX | {"trajectories": 1024} | model))


def estimates(report, *names):
    return {name: tuple(report["observables"][name].values()) for name in names}


@slow
def test_a_conservative_force_is_the_same_through_neighbours_as_through_pair():
    """With its sums frozen in a step, the force would work at a steady rate in equilibrium."""
    sums = {f"f{x}": {"sum": f"-k * (1.2 - r) * d{x} / r", "within": 1.2} for x in "xy"}
    sums["energy"] = {"sum": "k/4 * (1.2 - r)^2", "within": 1.2}
    pushed = {x: {"force": f"f{x}"} for x in "xy"}
    report = linear(crowd(neighbours=sums, coordinates=pushed, observables={"u": "energy"}))
    (energy,) = estimates(linear(crowd(pair=SPRING)), "pair_energy").values()
    assert_meets(report, u=energy)
    heat, error = report["observables"]["heat"].values()
    assert abs(heat) < 3.5 * error < 0.3


@slow
def test_two_equal_species_are_one_and_their_names_do_not_matter():
    pair = {"potential": "k/2 * ((s_i + s_j)/2 - r)^2", "cutoff": "(s_i + s_j)/2"}
    one = estimates(linear(crowd((3, 9), pair=SPRING)), "work", "pair_energy")
    equal = {"A": {"count": 5, "s": 1.2}, "B": {"count": 7, "s": 1.2}}
    assert_meets(linear(crowd((3, 9), pair=pair, species=equal)), **one)
    reports = []
    for small, large in ("AB", "BA"):
        species = {small: {"count": 5, "s": 0.7}, large: {"count": 7, "s": 1.4}}
        observables = {"of_small": f"mean(pair_energy, {small})"}
        reports.append(linear(crowd((3, 9), pair=pair, species=species, observables=observables)))
    assert_meets(reports[0], **estimates(reports[1], "work", "of_small"))


def two_janus_discs(strength):
    """The partition function, the mean energy and the mean of cos(θ₁ − θ₂), by quadrature."""
    r, angle = np.meshgrid(np.linspace(0, 1.2, 601), np.linspace(0, 2 * np.pi, 200, endpoint=False))
    energy = strength * (np.exp(-r) - np.exp(-1.2)) * (1 - 1.5 * np.cos(angle))
    boltzmann = np.exp(-energy / 0.7)

    def integral(f):
        return np.trapezoid(2 * np.pi * r * f, r).mean()

    total = 2.5 * 2.6 + integral(boltzmann - 1)
    return total, integral(boltzmann * energy) / total, integral(boltzmann * np.cos(angle)) / total


@slow
def test_torques_keep_equilibrium_and_jarzynskis_equality():
    """The shift at the cutoff depends on the angles, so it has a torque too."""
    pair = {"potential": "k * exp(-r) * (1 - 1.5 * cos(theta_i - theta_j))", "cutoff": 1.2}
    coordinates = PLANE | {"theta": {"friction": 0.6, "period": "2*pi"}}
    observables = {"weight": "exp(-work / 0.7)", "first": "at(pair_energy, 0)"}
    observables["aligned"] = "at(2 * (mean(cos(theta))^2 + mean(sin(theta))^2) - 1, 0)"
    model = {"particles": 2, "box": [2.5, 2.6], "coordinates": coordinates, "trajectories": 40_000}
    report = linear(crowd((4, 2), 0.2, pair=pair, observables=observables, **model))
    (before, energy, aligned), (after, _, _) = two_janus_discs(4), two_janus_discs(2)
    assert_meets(report, weight=(after / before, 0), first=(energy / 2, 1e-3), aligned=(aligned, 0))


@slow
def test_a_direction_diffuses_and_feels_a_torque():
    """Langevin's function gives the mean in a field."""
    model = {"coordinates": {x: {} for x in "xyz"}, "box": [3] * 3, "particles": 4}
    turned = " + ".join(f"e_{x} * at(e_{x}, 0)" for x in "xyz")
    free = crowd(
        (1.5, 1.5), 0.4, directions={"e": {"diffusion": "k"}}, observables={"c": turned}, **model
    )
    assert_right(linear(free), c=np.exp(-2 * 1.5 * 0.4))
    held = {"directions": {"e": {"friction": 0.8}}, "observables": {"up": "e_z"}, "settle": 4}
    right = 1 / np.tanh(1.2 / 0.7) - 0.7 / 1.2
    assert_right(linear(crowd((1.2, 1.2), 0.1, "-k * e_z", **held, **model)), up=right)
    alone = config(
        "-k * e_z", (1.2, 1.2), 0.1, coordinates={}, temperature=0.7, trajectories=20_000, **held
    )
    assert_right(linear(alone), up=right)


@slow
def test_a_friction_with_a_sum_keeps_the_density_even():
    sums = {"rho": {"sum": "k * (1 - r/1.5)^2", "within": 1.5}, "n": {"sum": 1, "within": 1}}
    coordinates = {x: {"friction": "0.5 + rho"} for x in "xy"}
    report = linear(crowd((2, 2), neighbours=sums, coordinates=coordinates, observables={"m": "n"}))
    assert_right(report, m=11 * np.pi / 18)


@slow
def test_a_mean_in_a_force():
    """Each is drawn to the crowd's centre, about which it has the variance (1 − 1/N) T / k."""
    model = {"box": None, "particles": 5, "observables": {"spread": "(x - mean(x))^2"}}
    model["coordinates"] = {"x": {"force": "k * (mean(x) - x)", "start": 0}}
    report = linear(crowd((3, 3), trajectories=4000, **model))
    assert_right(report, spread=0.8 * 0.7 / 3)
    assert (
        abs(report["observables"]["heat"]["mean"]) < 3.5 * report["observables"]["heat"]["stderr"]
    )


@slow
def test_a_process_in_a_pair_does_work():
    """In a steady state all of it becomes heat, so the stored energy must not hide any."""
    pair = {"potential": "k/2 * (1.2 - r)^2 * (1 + 0.8 * cos(theta_i - theta_j))", "cutoff": 1.2}
    still = {x: {"friction": 1e7} for x in "xy"}
    frozen = {"coordinates": still, "box": [2.5, 2.7], "observables": {"h": "abs(heat)"}}
    report = linear(crowd(pair=pair, processes=HEADING, **frozen))
    assert (
        report["observables"]["h"]["mean"]
        < 0.01 * report["observables"]["process_work"]["stderr"] * 32
    )
    report = linear(crowd(pair=pair, processes=HEADING))
    mean, error = report["observables"]["process_work"].values()
    assert mean > 5 * error


def test_dx_points_from_i_to_j_and_a_sum_is_taken_both_ways():
    sums = {"ahead": {"sum": "k * dx * (1 + A_j)", "within": 2}}
    species = {"A": {"count": 1}, "B": {"count": 1}}
    model = {
        "species": species,
        "particles": None,
        "neighbours": sums,
        "observables": {"a": "ahead"},
    }
    model = load_plan(crowd((1, 1), **model)).model
    state = copies(model.start(np.ones(1), 8, np.random.default_rng(0)), 1)
    state["x"][...], state["y"][...] = [3.8, 0.5], 1
    np.testing.assert_allclose(
        model.snapshot(state)["particles.ahead"][0, 0], [0.7, -1.4], rtol=1e-5
    )


@pytest.mark.parametrize("name", ["chasing", "mixture"])
@slow
def test_a_gradient_goes_through_sums_and_species(name):
    goal = {"chasing": "r2_A", "mixture": "moved"}[name]
    changes = {"model.settle": 0.2, "model.dt": 0.004, "objective.minimize": goal}
    if name == "mixture":
        changes["model.observables"] = {"moved": "pair_energy"}
    config = ga_mpi.load_config(CASES / f"{name}.yaml", changes)
    model, rng = config.model, np.random.default_rng(3)
    assert model.can_differentiate(config.setting)
    start = steady_state(model, config.setting.initial, 16_000, rng)

    def traced(u):
        state = copies(start, 1)
        trace = model.trace(
            state, np.array([0.2]), np.full((1, 1, 1, 1), u), np.random.default_rng(4)
        )
        return trace, model.observe(state)[goal][0]

    differences = (traced(4.5)[1] - traced(3.5)[1]) / 1.0
    trace, outcome = traced(4.0)
    first = model.observe(copies(start, 1))[goal][0]
    rest = outcome - np.polyval(np.polyfit(first, outcome, 1), first)
    gradients = rest * trace.scores[0, 0, 0]
    error = np.hypot(gradients.std(), differences.std()) / np.sqrt(gradients.size)
    assert abs(gradients.mean() - differences.mean()) < 3.5 * error < 0.4 * abs(differences.mean())


def test_a_control_in_a_range_turns_gradients_off():
    config = ga_mpi.load_config(CASES / "flock.yaml", {"model.neighbours.turn.within": "1 + u/2"})
    assert not config.model.can_differentiate(config.setting)


def test_the_step_follows_the_worst_pair_of_species_and_the_sums():
    stiff = {"model.pair.potential": "k/2 * (1 + 99 * A_i * A_j) * ((size_i + size_j)/2 - r)^2"}
    usual, stiffer = (load_plan(CASES / "mixture.yaml", each).model for each in ({}, stiff))
    assert stiffer._time_step.plain < usual._time_step.plain / 20
    strong = {"protocol.controls.u.bounds": [0, 50]}
    usual, faster = (load_plan(CASES / "flock.yaml", each).model for each in ({}, strong))
    assert faster.dt < usual.dt / 20


@slow
def test_a_dimer_looks_perfect_to_psi6():
    changes = {"model.particles": 2, "model.observables": {"perfect": "abs(psi6(3) - n)"}}
    changes |= {"model.neighbours.n.within": 3, "model.trajectories": 64, "model.settle": 0.1}
    assert case("cooling", changes)["observables"]["perfect"]["mean"] < 1e-5


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        (
            "mixture",
            {"pair.potential": "size_i * (1 - r)^2"},
            "pair.potential: changes when i and j",
        ),
        ("mixture", {"pair.cutoff": "size_i"}, "pair.cutoff: changes when i and j are swapped"),
        ("janus", {"definitions.facing": "cos(theta_i) * dx"}, "changes when i and j"),
        ("mixture", {"pair.cutoff": "size"}, "each of their entries the suffix"),
        ("mixture", {"coordinates.x.force": "speed_j"}, "belongs to a pair"),
        ("mixture", {"observables.msd_A": "mean(x, C)"}, "unknown name C"),
        ("mixture", {"observables.msd_A": "mean(x, size)"}, "is no species"),
        ("mixture", {"species.B.size": None}, "species.B.size: is missing"),
        ("mixture", {"particles": 31}, "the species count 30"),
        ("mixture", {"parameters.dx": 1}, "dx is a word of crowds"),
        ("mixture", {"pair.potential": "k_i * (1 - r)^2"}, "k is the same for all particles"),
        ("flock", {"neighbours.n.within": 2.6}, "neighbours.n.within: 2.6 is above half the box"),
        ("flock", {"neighbours.n.sum": "x_j - x_i"}, "is not periodic in x_i; write dx"),
        ("flock", {"neighbours.n.sum": "theta"}, "write theta_i or theta_j"),
        ("flock", {"neighbours.n.sum": "n_j"}, "neighbours.n: depends on itself"),
        ("flock", {"potential": "n"}, "potential: cannot depend on n"),
        ("flock", {"potential": "mean(cos(theta))"}, "potential: cannot depend on mean"),
        ("flock", {"coordinates.x.force": "psi6(1)"}, "cannot depend on psi6"),
        ("flock", {"coordinates.x.friction": "1 + n"}, "jumps as a neighbour comes within range"),
        ("flock", {"observables.polar": "q6(1)"}, "q6 needs 3 dimensions"),
        ("flock", {"observables.polar": "cluster(3)"}, "is above half the box"),
        ("flock", {"directions": {"e": {"diffusion": 1}}}, "needs three dimensions"),
        ("flock", {"space": ["x", "w"]}, "space: w is no coordinate"),
        ("flock", {"bonds": [[0, 1]]}, "has no bonds yet"),
        ("flock", {"rigid_bodies": 1}, "has no rigid bodies yet"),
        ("flock", {"birth": 1}, "has no changing number of particles yet"),
        ("flock", {"policy": "network"}, "has no policy for each particle yet"),
        ("flock", {"box": ["5 + u", 5]}, "has no box that is a control yet"),
        ("flock", {"start": "nowhere.gsd"}, "start: there is no file"),
    ],
)
def test_a_mistake_gets_one_message(name, changes, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        load_plan(CASES / f"{name}.yaml", {f"model.{key}": each for key, each in changes.items()})


def test_a_declared_name_wins_in_a_config_without_new_keys():
    parameters = {"dx": 0.3, "mean": 2, "x_i": 1}
    assert load_plan(crowd(pair=SPRING | {"cutoff": "dx * mean + x_i"}, parameters=parameters))


@pytest.mark.parametrize("more", [{}, {"particles": 2, "pair": SPRING, "coordinates": PLANE}])
@slow
def test_a_snapshot_of_the_work_holds_what_the_time_does(more):
    """At the end it must be the work itself, which is all done by the moving trap."""
    potential = "k * (x - 1.5 * t)^2 / 2" + (" + y^2" if more else "")
    model = {"method": "langevin", "settle": 2, "observables": {"late": "at(work, duration)"}}
    found = linear(config(potential, (2, 2), **model, **more))["observables"]
    assert found["late"]["mean"] == pytest.approx(found["work"]["mean"], rel=0.1)
    assert found["work"]["mean"] > 1
