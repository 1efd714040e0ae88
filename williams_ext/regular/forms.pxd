from williams_ext.regular.space cimport Space


cdef struct Place:
    int direction  # negative where no column may lie
    int rotation  # minus the logarithm of the vector's multiple of its direction's anchor


cdef class Forms:
    cdef Space space
    cdef const int[::1] stop
    cdef const int[::1] anchors  # [direction]: the logarithm of the vector that stands for it
    cdef const double[:, :, ::1] basis  # [p_1 or p_2][mirror pair][frequency]
    cdef int isa, half
    cdef int count  # of frequencies
    cdef int width  # the same, in whole vectors
    cdef int length  # of a spectrum: twice over and a width more, so that it can be read shifted
    cdef double weight  # of a frequency that stands for its negative too
    cdef Place[::1] places  # [logarithm, twice over]
    cdef int[::1] line  # [r]: the logarithm of x + g^r a
    cdef int[::1] ratio_of  # [direction]: its r on that line
    cdef double[:, :, ::1] spectra  # [column][p_1 or p_2][length]
    cdef double[:, :, :, ::1] forms  # [direction][A or B][count][width]
    cdef double[:, ::1] pairs  # [r][t]: x's spectrum at t times a's at t + r
    cdef double[:, ::1] sums  # [direction][width]: scratch for a collinear triple; 0 between them
    cdef double[:, ::1] partial  # [half][width]: scratch

    cdef void set_levels(self, int column, const double* values) noexcept nogil
    cdef void spread(self, int column, const int* directions, double sign) noexcept nogil
    cdef void level_forms(self, int direction, double* out) noexcept nogil
