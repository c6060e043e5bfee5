"""The parser, and compiled expressions against NumPy."""

import contextlib
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sims._equations.symbolic.program import Program
from sims._equations.symbolic.symbols import symbolic, tree_of
from sims._equations.symbolic.system import block, compiled
from sims._expressions import FUNCTIONS, evaluate, parse

NAMES = ("x", "y", "lambda", "E")
TEMPLATE = "def advance(body, table):\n    for row in range(len(body)):\n{}\n"


def on_lanes(expressions, x, y, real=np.float32, **constants):
    """(expressions, points), through generated and compiled code."""
    own = {symbolic(("name", name)): f"load(body, row, {k})" for k, name in enumerate("xy")}
    coefficients = []
    program = Program(coefficients, [], own)
    stores = [f"store(body, row, {k}, {program.value(e)})" for k, e in enumerate(expressions, 2)]
    lines = [f"c{k} = load(table, 0, {k})" for k in program.own.coefficients]
    body = np.zeros((len(x) // 8, 2 + len(stores), 8), real)
    body[:, 0], body[:, 1] = x.reshape(-1, 8), y.reshape(-1, 8)
    table = np.zeros((1, len(coefficients), 8), real)
    table[0].T[:] = [evaluate(tree_of(each), constants) for each in coefficients]
    compiled(TEMPLATE.format(block(lines + program.own.lines + stores, 2)))(body, table)
    return body[:, 2:].swapaxes(0, 1).reshape(len(stores), -1)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^-x", 0.125),
        ("2**y^2", 16),
        ("x / y / 2 - 1 - 1", -1.25),
        ("2^-1 * x", 1.5),
        ("(x > y) + (x <= 2) + (x != y) * (y == 2)", 2),
        ("lambda * E + 1e-1 + .5", 35.6),
        ("x² − max(x, y)", 6),
        ("x² – max(x, y)", 6),  # the dash that a word processor makes of a minus
        ("cos(pi)", -1),
        ("x⁴ ⋅ 10⁻³ + y⁻¹", 0.581),
        ("ln(y) + log10(1000) + log2(8) - cos(π)", 7.693147),
        ("erfc(x) * (x ≥ y) × √(y + y)", 4.418099e-5),
    ],
)
def test_precedence_and_the_users_names(text, value):
    values = {"x": 3.0, "y": 2.0, "lambda": 5.0, "E": 7.0}
    assert evaluate(parse(text, NAMES), values) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 x", "character 3.*operator is missing"),
        ("2x", "character 2.*operator is missing"),
        ("x(y + 1)", "operator is missing after x"),
        ("y + lamda", "character 5.*did you mean lambda"),
        ("sine(x)", "did you mean sin"),
        ("min(x)", "takes 2"),
        ("(x + 1", "brackets"),
        ("x +", "is missing"),
        ("0 < x < 1", "chained"),
        ("1,5 * x", "decimals with a point"),
        ("x / (1 - 1)", "divides by zero"),
        ("9^9^9^9", "no finite number"),
        ("((x + x)^99)^99", "past the limit"),
        ("(" * 900 + "x", "nested past"),
        ("-" * 900 + "x", "nested past"),
        ("x" + "*x" * 900, "past the limit"),
        ("x" + " " * 3000, "longer than"),
        ("__import__('os')", "unknown function"),
        ("x.real", "operator is missing|cannot stand"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text, NAMES)


def test_both_mus_are_one_letter():
    for declared, typed in ("µμ", "μµ"):
        assert parse(typed, [declared]) == ("name", declared)


@pytest.mark.parametrize("text", ["x2", "xy", "e", "lambda2", "x_dot", "sinc(x)", "log1p(x)"])
def test_no_hint_changes_the_meaning(text):
    with pytest.raises(ValueError, match="unknown") as refusal:
        parse(text, NAMES)
    assert "did you mean" not in str(refusal.value)


def random_text(chance, depth):
    if not depth or chance.random() < 0.1:
        return chance.choice([*NAMES, "x", "y", f"{chance.uniform(0.2, 3):.3f}"])
    a, b = (random_text(chance, depth - 1) for _ in range(2))
    smooth = [f"{name}({a})" for name in ("sin", "cos", "tanh", "atan", "erf")]
    guarded = [
        f"exp(sin({a}))",
        f"log(1 + ({a})^2)",
        f"sqrt(2 + cos({a}))",
        f"(2 + sin({a}))^cos({b})",
    ]
    guarded += [f"({a}) / (2 + ({b})^2)", f"(1 + ({a})^2)^{chance.choice([-2.5, -1, 1.5, 0.3])}"]
    kinked = [f"abs({a})", f"min({a}, {b})", f"max({a}, {b})", f"({a}) * ({b} > x)"]
    return chance.choice(
        [f"({a}) * ({b})", f"{a} + {b}", f"{a} - ({b})"] * 4 + smooth + guarded + kinked
    )


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from([np.float32, np.float64]))
def test_random_expressions_and_their_derivatives_agree_with_numpy(seed, real):
    chance, constants = random.Random(seed), {"lambda": 1.7, "E": -0.6}
    trees = [parse(random_text(chance, 3), NAMES) for _ in range(8)]
    x, y = np.random.default_rng(seed).uniform(-2, 2, (2, 400)).astype(np.float32).astype(float)
    expressions = [symbolic(tree) for tree in trees]
    derivatives = [each.diff(symbolic(("name", "x"))) for each in expressions]
    found = on_lanes(expressions + derivatives, x, y, real, **constants)

    def numpy(shift):
        return np.array([evaluate(t, constants | {"x": x + shift, "y": y}) + 0 * x for t in trees])

    expected = np.vstack([numpy(0), (numpy(1e-6) - numpy(-1e-6)) / 2e-6])
    tolerance = (2e-4 if real == np.float32 else 1e-6) * (1 + np.abs(expected))
    assert (np.abs(found - expected) <= tolerance).mean(axis=1).min() > 0.99  # but at a kink


def test_the_elementary_functions_over_their_whole_range():
    sizes = np.concatenate([np.geomspace(1e-44, 3e38, 4000), np.linspace(0, 110, 3996)])
    x = np.concatenate([sizes, -sizes, [0, np.inf, -np.inf, np.nan, 1, -1, 88.5, -87.5]])
    x = x.astype(np.float32)
    y = np.full_like(x, 0.7)
    texts = [f"{n}(x, y)" if n in ("atan2", "min", "max") else f"{n}(x)" for n in FUNCTIONS]
    trees = [parse(text, NAMES) for text in (*texts, "x^y")]
    for tree, found in zip(trees, on_lanes(map(symbolic, trees), x, y), strict=True):
        with np.errstate(over="ignore"):
            expected = evaluate(tree, {"x": x.astype(float), "y": y.astype(float)}).astype(
                np.float32
            )
        kept = ~np.isnan(x) | (tree[0] not in ("min", "max", "sign"))
        floor = 3e-6 if tree[0] in ("sin", "cos") else 2e-38
        np.testing.assert_allclose(found[kept], expected[kept], 3e-6, floor, err_msg=tree[0])


def test_any_text_is_parsed_or_refused():
    chance, trees = random.Random(0), []
    pieces = [*NAMES, *FUNCTIONS, *"()(),+-*/^<>=!. 0129e_'é²٣", "**", "1e308", "pi"]
    for _ in range(5000):
        with contextlib.suppress(ValueError):
            trees.append(parse("".join(chance.choices(pieces, k=chance.randint(0, 9))), NAMES))
    assert len(trees) > 100
    at = dict.fromkeys(NAMES, 0.5)
    for tree in trees:
        assert evaluate(tree_of(symbolic(tree)), at) == pytest.approx(evaluate(tree, at))
