# How far apart two floats must be before a search tells them apart. Changing one changes what seeds
# find. Cython has no constants that modules can share, so they are written in C.

cdef extern from * nogil:
    """
    #define WD_SHORT_SUM 1e-12
    #define WD_RUNNING_SUM 1e-10
    #define WD_CLEAR_GAIN 1e-9
    #define WD_LONG_SUM 1e-8
    #define WD_SAME_PRICE 1e-7
    #define WD_ZERO_BETA 1e-15
    #define WD_ZERO_SUM 1e-11
    """
    # Relative:
    const double SHORT_SUM "WD_SHORT_SUM"  # the rounding of a sum that is made afresh, or is whole
    const double RUNNING_SUM "WD_RUNNING_SUM"  # the drift of a cost that moves have updated
    const double CLEAR_GAIN "WD_CLEAR_GAIN"  # a difference that neither of those can make
    const double LONG_SUM "WD_LONG_SUM"  # above the rounding of the longest sum of positive terms
    # Absolute:
    const double SAME_PRICE "WD_SAME_PRICE"  # in the free family's energy, whose sums are undivided
    const double ZERO_BETA "WD_ZERO_BETA"  # the drift of a beta made of terms near 1
    const double ZERO_SUM "WD_ZERO_SUM"  # the rounding of a sum of orthonormal values over runs
