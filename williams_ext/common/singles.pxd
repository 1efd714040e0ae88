# The fused type Single is to float what Vec, in simd.pxd, is to double: twice the lanes.

cdef extern from "singles.h" nogil:
    ctypedef float Single4 "wd_single4"
    ctypedef double Single8 "wd_single8"
    ctypedef long double Single16 "wd_single16"
    void wd_invert4(Single4* vector)
    void wd_invert8(Single8* vector)
    void wd_invert16(Single16* vector)
    void wd_add_packed_products8(Single8* total, const Single8* lanes, const float* shared)
    void wd_add_packed_products16(Single16* total, const Single16* lanes, const float* shared)
    void wd_integers_to_floats8(Single8* vector)
    void wd_integers_to_floats16(Single16* vector)
    unsigned flush_subnormals "wd_flush_subnormals"()
    void restore_mode "wd_restore_mode"(unsigned mode)

ctypedef fused Single:
    Single4
    Single8
    Single16


cdef inline void invert(Single* vector) noexcept nogil:
    """1 / x in place, with a relative error of at most 1.5 * 2^-12. It swaps 0 and infinity."""
    if Single is Single16:
        wd_invert16(vector)
    elif Single is Single8:
        wd_invert8(vector)
    else:
        wd_invert4(vector)


cdef inline void add_packed_products(
    Single* total, const Single* lanes, const float* shared
) noexcept nogil:
    """total += lanes times shared, in whole numbers. The portable path has no such thing."""
    if Single is Single16:
        wd_add_packed_products16(total, lanes, shared)
    elif Single is Single8:
        wd_add_packed_products8(total, lanes, shared)


cdef inline void integers_to_floats(Single* vector) noexcept nogil:
    if Single is Single16:
        wd_integers_to_floats16(vector)
    elif Single is Single8:
        wd_integers_to_floats8(vector)


cdef inline float lane_total(const Single* vector) noexcept nogil:
    cdef const Single4* quarters = <const Single4*>vector
    cdef const float* lane
    cdef Single4 total = quarters[0]
    if sizeof(Single) == 4:
        return (<const float*>vector)[0]
    if sizeof(Single) >= 32:
        total += quarters[1]
    if sizeof(Single) == 64:
        total += quarters[2] + quarters[3]
    lane = <const float*>&total
    return (lane[0] + lane[2]) + (lane[1] + lane[3])
