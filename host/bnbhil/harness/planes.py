"""Planes through a box of parameters, and ways to move states onto them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bnbhil.harness.states import Box
from bnbhil.problem import Array

NEAREST = 1e-8  # the least distance that counts, in widths of the box: below float32's grain
MAX_PLANES = 3000
MAX_AT_ONCE = 12  # planes that one state is put on

# Rows of normals, and for each the value of `normal @ theta` on its plane. It may be infinite.
Equations = tuple[Array, Array]


class Planes:
    """The faces of the box, and once each of the given planes that cross it."""

    def __init__(self, box: Box, equations: Iterable[Equations]) -> None:
        self.box, free = box, box.continuous
        faces = np.eye(len(free))[free]
        parts = [(faces, box.low[free]), (faces, box.high[free]), *equations]
        normals = np.vstack([normal for normal, _ in parts])
        levels = np.concatenate([level for _, level in parts])
        middle = normals @ (box.low + box.high) / 2
        half = np.abs(normals) @ (box.high - box.low) / 2
        normals = normals * box.width
        lengths = np.linalg.norm(normals * free, axis=1)
        crosses = (np.abs(levels - middle) <= half * (1 + 1e-9)) & (lengths > 1e-9 * half)
        planes = np.column_stack([normals, levels])[crosses] / lengths[crosses, None]
        # Equal planes, of either sign, have equal products with an arbitrary vector.
        marks = np.round(np.abs(planes @ np.sin(np.arange(1, len(free) + 2))), 10)
        planes = planes[np.sort(np.unique(marks, return_index=True)[1])[:MAX_PLANES]]
        self._normals, self._levels = planes[:, :-1], planes[:, -1]
        self.at_once = min(int(free.sum()), MAX_AT_ONCE)

    def distances(self, points: Array) -> Array:
        """From each point to each plane, signed, in widths of the box."""
        return np.asarray(points / self.box.width @ self._normals.T - self._levels)

    def project(
        self,
        random: np.random.Generator,
        points: Array,
        counts: NDArray[np.int64],
        blur: float,
        within: float = np.inf,
    ) -> tuple[Array, Array]:
        """Each point moved onto its count of planes `within` reach, and a basis of their normals.

        The basis is orthonormal in widths of the box. `blur` is the spread of a random factor on
        the distances, as a logarithm, so that the nearest plane is not always the one taken.
        """
        box, index = self.box, np.arange(len(points))
        movable, width = self._normals * box.continuous, box.width
        most = min(self.at_once, int(counts.max(initial=0)))
        basis = np.zeros((len(points), most, len(width)))
        left = np.ones((len(points), len(movable)))  # each normal's square, outside the basis
        noise = np.exp(blur * random.standard_normal(left.shape, dtype=np.float32))
        for k in range(most):
            gaps = self.distances(points)
            reach = (np.abs(gaps) + NEAREST) * noise / np.sqrt(np.maximum(left, 1e-12))
            reach[(left < 1e-8) | (np.abs(gaps) > within)] = np.inf
            chosen = reach.argmin(axis=1)
            live = (k < counts) & np.isfinite(reach[index, chosen])
            normal = movable[chosen] - combine(basis, components(basis, movable[chosen]))
            length = np.maximum(np.linalg.norm(normal, axis=1), 1e-12)
            basis[:, k] = normal * (live / length)[:, None]
            points = points - (gaps[index, chosen] / length)[:, None] * basis[:, k] * width
            left -= (basis[:, k] @ movable.T) ** 2
        return points, basis


def components(bases: Array, vectors: Array) -> Array:
    """Each vector in its own basis."""
    return np.asarray(np.einsum("nkp,np->nk", bases, vectors))


def combine(bases: Array, weights: Array) -> Array:
    return np.asarray(np.einsum("nkp,nk->np", bases, weights))
