"""Numerical inversion of a Laplace transform, for chains too stiff to uniformize.

The trapezoidal rule on the Bromwich line with Euler summation (Abate and Whitt). The line is first moved to the
saddle point of the Chernoff bound, which makes the error small relative to the tail and not merely to 1.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qdsl.backends.laws import Point
from qdsl.backends.refusal import Declined

Complex = NDArray[np.complex128]
Transform = Callable[[Complex], Complex]

_DAMPING = 24.0  # the aliasing error is exp(-24); rounding is amplified by exp(12)
_AVERAGED = 20
_BINOMIAL = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2.0**_AVERAGED
_MOST_TERMS = 1 << 14


def invert(transform: Transform, time: float, mean: float, decay: float, at_zero: float = 0.0) -> Point:
    """`transform` is that of the part with a density, and exists where the real part exceeds `-decay`."""
    is_left = time < mean
    tilts = np.geomspace(0.1, 1e4, 24) / time if is_left else -decay * (1 - np.geomspace(1e-4, 0.99, 24))
    tilts = np.append(tilts, 0)
    with np.errstate(all="ignore"):
        bounds = tilts * time + np.log(transform(tilts.astype(complex)).real)
    best = np.where(np.isfinite(bounds), bounds, np.inf).argmin()
    if bounds[best] < -680:
        return Point(at_zero, 1 - at_zero, 0) if is_left else Point(1, 0, 0)
    line = tilts[best] + _DAMPING / (2 * time)
    if abs(line * time) < 0.5:
        line += 1 / time  # keeps clear of 0, where the tail's transform is 0 / 0
    values, terms = np.empty(0, complex), 64
    while True:
        points = line + 1j * np.pi / time * np.arange(terms)
        values = np.concatenate([values, transform(points[len(values) :])])
        tail, doubt = _euler_sum((values if is_left else 1 - at_zero - values) / points, line, time)
        if doubt <= 1e-10 * tail or terms >= _MOST_TERMS or (terms >= 512 and doubt <= 1e-8 * tail):
            break
        terms *= 2
    if not doubt <= 1e-7 * tail + 1e-14:
        raise Declined(f"the transform could not be inverted accurately at time {time:g}")
    tail, density = min(max(tail, 0.0), 1 - at_zero), max(_euler_sum(values, line, time)[0], 0.0)
    return Point(at_zero + tail, 1 - at_zero - tail, density) if is_left else Point(1 - tail, tail, density)


def _euler_sum(values: Complex, line: float, time: float) -> tuple[float, float]:
    """The inverse, and how much it changes with a quarter fewer terms."""
    terms = values.real * np.where(np.arange(len(values)) % 2, -1.0, 1.0)
    partial = np.cumsum(terms) - terms[0] / 2
    full, short = (float(partial[end - _AVERAGED - 1 : end] @ _BINOMIAL) for end in (len(terms), len(terms) * 3 // 4))
    size = max(abs(full), abs(short), 1e-300)
    scale = math.exp(min(line * time + math.log(size / time), 700))
    return full / size * scale, abs(full - short) / size * scale
