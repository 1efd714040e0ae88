# SplitMix64: a small generator whose stream is the same on every platform.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy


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


cdef inline double exponential(uint64_t* state) noexcept nogil:
    """-log(uniform) to about 1e-4, in plain arithmetic, since maths libraries round differently."""
    cdef double value = uniform(state)
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    cdef int halvings = 1023 - <int>(bits >> 52)
    bits = (bits & 0xFFFFFFFFFFFFFULL) | 0x3FF0000000000000ULL
    memcpy(&value, &bits, 8)
    value -= 1  # now the fraction in log(1 + value), which the quartic meets at 0 and 1
    return halvings * 0.6931471805599453 - value * (
        0.9974442 + value * (-0.4712839 + value * (0.2256685 - value * 0.0586816))
    )
