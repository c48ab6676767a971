from ._problem cimport SetProblem
from .spaces._table cimport KernelTable

cdef struct Requests:
    double high     # the highest intercept at which a set would still raise its total
    double low      # the lowest at which one would lower it


cdef Py_ssize_t exchange(
    SetProblem problem, KernelTable table, bint needs_row, double goal,
    Py_ssize_t most_steps, Requests* asked,
) except -1 nogil
