"""Bond-orientational order, as sums over a particle's neighbours.

psi6 is the modulus of the mean of exp(6iφ) over its bonds (Nelson and Halperin, 1979), and q6 is
√(4π/13 Σₘ |mean Y₆ₘ|²) (Steinhardt, Nelson and Ronchetti, 1983). Either is the length of a mean
vector, whose components are given here for a bond's unit vector.
"""

import math

from numpy.polynomial import Legendre, Polynomial

from sims._expressions import Tree, number

_FOLD = 6


def _raised(base: Tree, exponent: int) -> Tree:
    return "^", base, number(exponent)


def _complex_power(x: Tree, y: Tree, m: int) -> list[Tree]:
    """The real part of (x + iy)ᵐ, and the imaginary part unless that is 0."""
    terms: list[Tree] = [
        ("*", number(math.comb(m, k) * (-1) ** (k // 2)), _raised(x, m - k), _raised(y, k))
        for k in range(m + 1)
    ]
    return [("+", *part) for part in (terms[0::2], terms[1::2]) if part]


def hexatic_components(x: Tree, y: Tree) -> list[Tree]:
    return _complex_power(x, y, _FOLD)


def steinhardt_components(x: Tree, y: Tree, z: Tree) -> list[Tree]:
    """Real spherical harmonics, scaled so that their squares add up to 1."""
    components: list[Tree] = []
    for m in range(_FOLD + 1):
        scale = math.sqrt((2 if m else 1) * math.factorial(_FOLD - m) / math.factorial(_FOLD + m))
        coefficients = (Legendre.basis(_FOLD).deriv(m) * scale).convert(kind=Polynomial).coef
        # Rounded, so that ranks with different libraries make the same kernel.
        terms = [
            ("*", number(round(a.real, 12)), _raised(z, k))
            for k, a in enumerate(coefficients.tolist())
        ]
        components += [("*", ("+", *terms), part) for part in _complex_power(x, y, m)]
    return components
