"""The language of equations and goals: `parser` reads it, and `trees` computes it."""

from sims._expressions.parser import (
    WORKED_OUT,
    Counts,
    Number,
    order_of_definitions,
    parse,
    plain_text,
    worked_out,
)
from sims._expressions.patterns import Nodes
from sims._expressions.splines import SPLINES, Spline, registered
from sims._expressions.trees import (
    COMPARISONS,
    FUNCTIONS,
    Tree,
    degree,
    evaluate,
    names_in,
    nodes,
    number,
    rewritten,
)
