"""Computes the share of a spatial kernel's mass that lies within a polygon.

If F(r) is a round kernel's mass within r of its centre, the share is ∮ F(r) dφ/2π along the edges,
where φ is the bearing from the centre. That holds for any polygon, with holes too, and for centres
outside it. Each point's boundary is reduced once to weights on a grid of radii. The share of
any kernel is then a short sum.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled
from npp.numerics.space.powers import LOG2_E, exp2, log2
from npp.numerics.threads import in_chunks

_N_RADII = 32
# An edge is walked in steps of this share of the distance, each with two points of Gauss's rule.
_STRIDE = 0.25
_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
_MOST_NODES = 20_000


@compiled
def _weigh(
    edges: Floats, points: Floats, nearest: float, radius_grids: Floats, weights: Floats
) -> None:
    """Fill in each point's grid of radii (first and step, in log₂ r²) and their weights."""
    least = nearest * nearest
    for i in range(len(points)):
        low, high = np.inf, 2 * least
        for e in range(len(edges)):
            x, y = edges[e, 0] - points[i, 0], edges[e, 1] - points[i, 1]
            along = min(max(-(x * edges[e, 2] + y * edges[e, 3]), 0.0), edges[e, 4])
            low = min(low, (x + along * edges[e, 2]) ** 2 + (y + along * edges[e, 3]) ** 2)
            high = max(high, x * x + y * y)
        first = log2(np.float32(max(low, least)))
        step = (log2(np.float32(high)) - first + 1e-3) / (_N_RADII - 1)
        radius_grids[i, 0], radius_grids[i, 1] = first, step
        for e in range(len(edges)):
            x, y = edges[e, 0] - points[i, 0], edges[e, 1] - points[i, 1]
            across, along = x * edges[e, 3] - y * edges[e, 2], x * edges[e, 2] + y * edges[e, 3]
            end = along + edges[e, 4]
            while along < end:
                stride = min(_STRIDE * math.sqrt(across**2 + along**2 + least), end - along)
                for node in _GAUSS:
                    # Within the first radius F grows as r², which cancels the r² of the angle.
                    square = max(across**2 + (along + node * stride) ** 2, least)
                    turn = across * stride / (4 * math.pi * square)
                    height = (log2(np.float32(square)) - first) / step
                    radius = min(max(int(height), 1), _N_RADII - 3)
                    u = height - radius  # for Lagrange's cubic through four radii
                    weights[i, radius - 1] -= turn * u * (u - 1) * (u - 2) * (1 / 6)
                    weights[i, radius] += turn * (u + 1) * (u - 1) * (u - 2) * 0.5
                    weights[i, radius + 1] -= turn * (u + 1) * u * (u - 2) * 0.5
                    weights[i, radius + 2] += turn * (u + 1) * u * (u - 1) * (1 / 6)
                along = end if stride >= end - along else along + stride


@dataclass(frozen=True, eq=False)
class Surroundings:
    """This holds the polygon's boundary as seen from each of some points, as weights on radii.

    Attributes:
        radius_grids: Each point's first radius and the step to the next, in log₂ r², [points, 2].
        weights: The quadrature weight of the kernel's mass F(r) at each radius, [points, radii].
    """

    radius_grids: Floats
    weights: Floats

    @classmethod
    def of(cls, edges: Floats, points: Floats, narrowest: float) -> Self:
        """Weigh the boundary around each point, for kernels no narrower than `narrowest`.

        `edges` [edges, 2, 2] have the inside on their left.
        """
        steps = edges[:, 1] - edges[:, 0]
        lengths = np.hypot(*steps.T)
        table = np.column_stack([edges[:, 0], steps / lengths[:, None], lengths])
        points = np.array(points, float, order="C")
        found, nearest = cls.blank(len(points)), narrowest / 10
        in_chunks(
            lambda i: _weigh(table, points[i], nearest, found.radius_grids[i], found.weights[i]),
            len(points),
        )
        return found

    @classmethod
    def blank(cls, n_points: int) -> Self:
        return cls(np.zeros((n_points, 2)), np.zeros((n_points, _N_RADII), np.float32))

    def subset(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.radius_grids[rows], self.weights[rows])

    def shares(self, squares: Floats, tail: float, dtype: type = np.float64) -> Floats:
        """Compute the share inside the polygon of the kernel (r² + square)^(−1−tail) at each point.

        `squares` are the kernels' squared widths in km², [points]. float32 is the faster `dtype`.
        """

        def some(rows: slice) -> Floats:
            outside = np.exp(-float(tail) * np.log(self._spreads(rows, squares, dtype)))
            return np.einsum("pr,pr->p", self.weights[rows], 1 - outside)

        return np.concatenate(in_chunks(some, len(squares)), dtype=float).clip(0, 1)

    def gaussian_shares(self, deviations: Floats) -> Floats:
        """Compute the share inside the polygon of each round Gaussian, [points, deviations]."""

        def some(rows: slice) -> Floats:
            first, step = self.radius_grids[rows].T[:, :, None]
            squares = np.exp2(first + step * np.arange(_N_RADII), dtype=np.float32)
            within = -np.expm1(-squares[..., None] / np.float32(2 * deviations**2))
            return np.einsum("pr,prd->pd", self.weights[rows], within)

        return np.concatenate(in_chunks(some, len(self.weights))).clip(0, 1)

    def shares_and_gradients(self, squares: Floats, tail: float) -> Floats:
        """Compute the shares and their derivatives in log square and in the tail, to about 1e-7."""

        def some(rows: slice) -> Floats:
            logs = np.log(spreads := self._spreads(rows, squares, np.float32))
            outside = np.exp(-float(tail) * logs)
            terms = 1 - outside, float(tail) * outside * (1 / spreads - 1), outside * logs
            return np.stack([np.einsum("pr,pr->p", self.weights[rows], term) for term in terms])

        return np.hstack(in_chunks(some, len(squares)), dtype=float)

    def _spreads(self, rows: slice, squares: Floats, dtype: type) -> Floats:
        """Compute 1 + r²/square at each radius."""
        first, step = self.radius_grids[rows].T[:, :, None] / LOG2_E
        lowest: Floats = (first - np.log(squares[rows, None])).astype(dtype)
        return 1 + np.exp(lowest + step.astype(dtype) * np.arange(_N_RADII, dtype=dtype))


@compiled
def _elliptic_shares(edges: Floats, centres: Floats, inverses: Floats, tails: Floats) -> Floats:
    """Integrate along the boundary, in coordinates in which the kernel is round and 1 wide."""
    shares = np.zeros(len(centres))
    scratch = np.empty((2, _MOST_NODES + len(edges) * 2), np.float32)
    squares, turns, one = scratch[0], scratch[1], np.float32(1)
    for i in range(len(centres)):
        xx, xy, yy = inverses[i]
        a = math.sqrt(xx)
        b, c, n = xy / a, math.sqrt(max(yy - xy * xy / xx, 1e-9 * yy)), 0
        for e in range(len(edges)):
            x, y = edges[e, 0, 0] - centres[i, 0], edges[e, 0, 1] - centres[i, 1]
            u, v = edges[e, 1, 0] - edges[e, 0, 0], edges[e, 1, 1] - edges[e, 0, 1]
            x, y, u, v = a * x + b * y, c * y, a * u + b * v, c * v
            turn, done, length = (x * v - y * u) / (4 * math.pi), 0.0, u * u + v * v
            while done < 1:
                reach = 4 * _STRIDE**2 * (1 + (x + done * u) ** 2 + (y + done * v) ** 2)
                last = reach >= length * (1 - done) ** 2 or n >= _MOST_NODES
                stride = 1 - done if last else math.sqrt(reach / length)
                for node in _GAUSS:
                    at = done + node * stride
                    squares[n], turns[n] = (x + at * u) ** 2 + (y + at * v) ** 2, turn * stride
                    n += 1
                done = 1 if last else done + stride
        total, tail = np.float32(0), np.float32(tails[i])
        for k in range(n):
            square = max(squares[k], np.float32(1e-3))
            total += turns[k] * (one - exp2(-tail * log2(one + square))) / square
        shares[i] = total
    return shares


def elliptic_shares(edges: Floats, centres: Floats, inverses: Floats, tails: Floats) -> Floats:
    """Compute the share inside the polygon of each kernel (1 + δᵀS⁻¹δ)^(−1−tail).

    δ is the offset in km from the kernel's centre, and the 2 × 2 matrix S gives its shape.
    `inverses` [kernels, 3] are the elements xx, xy and yy of S⁻¹.
    """
    columns = [np.array(values, float, order="C") for values in (centres, inverses, tails)]
    parts = in_chunks(lambda i: _elliptic_shares(edges, *(v[i] for v in columns)), len(centres))
    return np.concatenate(parts).clip(0, 1)
