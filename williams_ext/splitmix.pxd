# SplitMix64: a small generator whose stream is the same on every platform.

from libc.stdint cimport uint64_t


cdef inline uint64_t next_bits(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline int below(uint64_t* state, int bound) noexcept nogil:
    return <int>(((next_bits(state) >> 32) * <uint64_t>bound) >> 32)


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """Strictly between 0 and 1, so that its logarithm is finite."""
    return ((next_bits(state) >> 12) + 0.5) / 4503599627370496.0
