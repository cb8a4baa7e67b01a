"""Planes of parameters on which both values of a switch allow the same.

A continuous law, such as a saturation or a soft contact, has one between any two of its modes.
Within rounding of it both values are possible, and the search would go through one tree twice.
"""

from collections import defaultdict

import numpy as np

from bnbhil.compiler.rows import CANCELLED, direction, without_residue
from bnbhil.compiler.switches import Condition, Logic
from bnbhil.problem import Array

# A side over (x, theta) with its limit last.
Halfspace = Array


def seams_of(logic: Logic, n: int) -> list[Condition]:
    """At most one for each switch: a side of theta alone, and the literal for below its limit."""
    sides = [sign * row for row in logic.rows for sign in (-1, 1)]
    of_theta = [row.any() and not row[:n].any() for row in sides]
    own: dict[int, list[Halfspace]] = defaultdict(list)  # that a literal imposes on x by itself
    shared: dict[int, list[Halfspace]] = defaultdict(list)  # at most, together with others
    planes: dict[tuple[int, int], float] = defaultdict(lambda: np.inf)  # by literal and side
    for condition in logic.binding():
        for literal in condition.slacks:
            halfspace = np.append(sides[condition.side], condition.limit)
            if len(condition.slacks) > 1:
                shared[literal].append(halfspace)
            elif of_theta[condition.side]:
                key = literal, condition.side
                planes[key] = min(planes[key], condition.limit)
            else:
                own[literal].append(halfspace)
    always: dict[bytes, list[Halfspace]] = defaultdict(list)
    for row, limit in zip(sides, logic.limits, strict=True):
        if limit < np.inf and row[:n].any():
            always[direction(row[:n])[0]].append(np.append(row, limit))

    def allows_all(literal: int, plane: Halfspace) -> bool:
        """Whether on the plane it allows every x that the other value does."""
        return all(
            any(
                _implies(given, wanted, plane)
                for given in (
                    np.zeros(len(plane)),
                    *own[literal ^ 1],
                    *always[direction(wanted[:n])[0]],
                )
            )
            for wanted in (*own[literal], *shared[literal])
        )

    seams: dict[int, Condition] = {}
    for (literal, side), limit in planes.items():
        plane = np.append(sides[side], limit)
        matters = own[literal] or own[literal ^ 1]
        if matters and allows_all(literal, plane) and allows_all(literal ^ 1, plane):
            # The literal cannot lie far above its limit, so the other side says if it is near.
            seams.setdefault(literal // 2, Condition(side ^ 1, -limit, {literal ^ 1: np.inf}))
    return list(seams.values())


def _implies(given: Halfspace, wanted: Halfspace, plane: Halfspace) -> bool:
    """Whether one halfspace lies within another where theta is on the plane."""
    given, wanted = _on(plane, given), _on(plane, wanted)
    if not wanted[:-1].any():
        return bool(wanted[-1] >= 0)
    largest = np.abs(wanted[:-1]).argmax()
    if not given[largest] * wanted[largest] > 0:
        return False
    given = given * (wanted[largest] / given[largest])
    rest, rounding = wanted - given, 100 * CANCELLED * (np.abs(wanted) + np.abs(given))
    return bool((np.abs(rest[:-1]) <= rounding[:-1]).all() and rest[-1] >= -rounding[-1])


def _on(plane: Halfspace, halfspace: Halfspace) -> Halfspace:
    """The same on the plane, without the parameter that counts most in that."""
    largest = np.abs(plane[:-1]).argmax()
    part = halfspace[largest] / plane[largest] * plane
    return without_residue(halfspace - part, np.abs(halfspace) + np.abs(part))
