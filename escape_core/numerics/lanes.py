"""SIMD vectors for Numba kernels: eight real or complex numbers, the lanes, as one value.

The kernels run short recurrences for many problems. Numba vectorises only innermost loops over
arrays, which sends every step through memory. With lanes the problems share each instruction and
stay in registers, and the code reads as if it were for one of them.

Lanes take + - * / with each other and with plain numbers. The functions work in kernels only.
"""

from typing import Any

import numba

from escape_core.numerics import plain_lanes, vector_lanes

Lanes = Any  # for annotations

_chosen: Any = plain_lanes if numba.config.DISABLE_JIT else vector_lanes

WIDTH = plain_lanes.WIDTH
broadcast = _chosen.broadcast  # one number in every lane
root = _chosen.root  # the principal square root
real = _chosen.real
imag = _chosen.imag
abs1 = _chosen.abs1  # |re| + |im|
abs2 = _chosen.abs2  # |z|², of complex lanes
negative = _chosen.negative  # 1 where the real part is, and otherwise 0
# Of the real parts. With a NaN among them the result is one of the lanes.
largest = _chosen.largest
smallest = _chosen.smallest
# From and to a slot of a float array: 8 real parts, then any 8 imaginary ones.
load = _chosen.load
store = _chosen.store
