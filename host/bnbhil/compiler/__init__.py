"""Compiles a parametric MIQP, in double precision, into the image that the solver reads."""

from bnbhil.compiler.exclusive import exclusive_pairs
from bnbhil.compiler.flatness import UnboundedError, flat_variables, regularize
from bnbhil.compiler.image import Image, Precision
from bnbhil.compiler.pipeline import SEARCHES, Techniques, compile_problem

__all__ = [
    "SEARCHES",
    "Image",
    "Precision",
    "Techniques",
    "UnboundedError",
    "compile_problem",
    "exclusive_pairs",
    "flat_variables",
    "regularize",
]
