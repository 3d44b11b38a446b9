"""Steps 3 and 4 of section IV-B: the L-BFGS-B search direction within a box (Byrd, Lu, Nocedal and Zhu, 1995).

Everything is relative to the present point, so `lower` <= 0 <= `upper`, and the model is g·d + d·B·d / 2.
"""

import numpy as np

from rtopf.arrays import Floats, clip
from rtopf.control.quasi_newton.compact import CompactBfgs


def cauchy_point(gradient: Floats, lower: Floats, upper: Floats, matrix: CompactBfgs) -> Floats:
    """The first local minimum of the model along the projected path clip(-s · gradient), s >= 0.

    On piece k of the path the first k variables have stopped, and the model's slope is a_k + b_k s.
    All pieces are evaluated at once, from running sums over the variables in the order in which they stop.
    """
    room = np.where(gradient > 0, lower, upper)
    moving = np.flatnonzero((gradient != 0) & (room != 0))
    if not len(moving):
        return np.zeros(len(gradient))
    stops = -room[moving] / gradient[moving]
    order = np.argsort(stops)
    moving, stops = moving[order], stops[order]
    velocity, w = -gradient[moving], matrix.w[:, moving]
    squared = np.cumsum((velocity**2)[::-1])[::-1]
    w_velocity = np.cumsum((w * velocity)[:, ::-1], axis=1)[:, ::-1]
    w_stopped = w * room[moving]
    w_stopped = np.cumsum(w_stopped, axis=1) - w_stopped
    m_velocity = matrix.m @ w_velocity
    a = -squared - (m_velocity * w_stopped).sum(axis=0)
    b = np.maximum(matrix.theta * squared - (m_velocity * w_velocity).sum(axis=0), 1e-14 * matrix.theta * squared)
    lowest = -a / b
    inside = np.flatnonzero(lowest < stops)
    s = max(lowest[inside[0]], stops[inside[0] - 1] if inside[0] else 0) if len(inside) else stops[-1]
    return clip(-s * gradient, lower, upper)


def search_direction(gradient: Floats, lower: Floats, upper: Floats, matrix: CompactBfgs) -> Floats:
    """The model's minimum over the variables that are free at the Cauchy point, projected onto the box."""
    corner = cauchy_point(gradient, lower, upper, matrix)
    free = (corner > lower) & (corner < upper)
    further = np.zeros(len(gradient))
    try:
        further[free] = -matrix.solve_within(free, (gradient + matrix.times(corner))[free])
    except np.linalg.LinAlgError:
        return corner
    projected = clip(corner + further, lower, upper)
    if gradient @ projected < 0 or not further.any():
        return projected
    # Projection has spoilt the descent, so stop at the first bound (Morales and Nocedal, 2011).
    moving = further != 0
    reach = (np.where(further > 0, upper, lower) - corner)[moving] / further[moving]
    return corner + min(1.0, reach.min()) * further
