# A hot loop is written once over the fused type Vec and specialised by three thin wrappers.
# Cython sees the vector types as three distinct floats, so it emits plain C operators for them.
# The wrappers "return" avx2 or avx512: macros for void with the compiler's target attribute.
# A loop that has no vector among its arguments takes a `_kind`: a pointer whose type alone is used.

cdef extern from "simd.h" nogil:
    ctypedef float Vec2 "wd_vec2"
    ctypedef double Vec4 "wd_vec4"
    ctypedef long double Vec8 "wd_vec8"
    ctypedef void avx2 "WD_AVX2"
    ctypedef void avx512 "WD_AVX512"
    const double* ZEROS "wd_zeros"
    const double* ONES "wd_ones"
    int wd_widest_isa()
    void prefetch "wd_prefetch"(const void* address)
    void prefetch_far "wd_prefetch_far"(const void* address)
    bint stopped "wd_stopped"(const int* flag)

ctypedef fused Vec:
    Vec2
    Vec4
    Vec8

cdef enum:
    PORTABLE = 0
    AVX2 = 1
    AVX512 = 2
    MAX_LANES = 8


cdef inline double lane_sum(const Vec* vector) noexcept nogil:
    cdef const double* lane = <const double*>vector
    if sizeof(Vec) == 64:
        return (((lane[0] + lane[4]) + (lane[2] + lane[6]))
                + ((lane[1] + lane[5]) + (lane[3] + lane[7])))
    if sizeof(Vec) == 32:
        return (lane[0] + lane[2]) + (lane[1] + lane[3])
    if sizeof(Vec) == 16:
        return lane[0] + lane[1]
    return lane[0]


cdef inline void reduce(Vec* value, double modulus, double inverse) noexcept nogil:
    """Take whole numbers to their residues nearest zero. Adding 1.5 * 2^52 rounds a double."""
    cdef double rounder = 6755399441055744.0
    value[0] -= ((value[0] * inverse + rounder) - rounder) * modulus


cdef inline int narrowest_isa(int isa, Py_ssize_t length) noexcept nogil:
    """Short rows gain nothing from lanes that they cannot fill."""
    return min(isa, PORTABLE if length <= 2 else AVX2 if length <= 4 else AVX512)


cdef inline Py_ssize_t round_up(Py_ssize_t length, Py_ssize_t multiple) noexcept nogil:
    return (length + multiple - 1) // multiple * multiple
