"""The compiled parts of the solver, each in its own file.

They form one module so that their methods inline, and it compiles in a fifth of the
time. Later parts use earlier ones.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from cython cimport floating
from libc.math cimport INFINITY, NAN, exp, fabs, hypot, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, drot, dsymv, dsyrk, dtrsv, sgemm, ssyrk
from scipy.linalg.cython_lapack cimport dposv, dpotrf, dpotrs, dsytrd

from ...engine._problem cimport BlockProblem, Certificate
from ...engine._vector cimport axpy, dot, prefetch
from ._lines cimport combine, dots, relay, rough_combine, rough_dots

import numpy as np

include "_buffer.pxi"
include "_design.pxi"
include "_dense.pxi"
include "_dense_gram.pxi"
include "_sparse.pxi"
include "_losses.pxi"
include "_penalty.pxi"
include "_point.pxi"
include "_oracle.pxi"
include "_store.pxi"
include "_models.pxi"
include "_column_models.pxi"
include "_subproblem.pxi"
include "_linearisation.pxi"
include "_anderson.pxi"
include "_newton.pxi"
include "_selection.pxi"
include "_blocks.pxi"
include "_gaps.pxi"
