# log and exp to about 1e-14, from the four operations alone. Maths libraries round their last digit
# differently, and a search that used them would take different turns on different machines.

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef inline double plain_log(double value) noexcept nogil:
    """For a positive, normal value."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    # value = 2^power * fraction, with the fraction between the roots of 1/2 and 2.
    cdef int64_t power = <int64_t>((bits + 0x00095F6200000000ULL) >> 52) - 1023
    bits -= <uint64_t>power << 52
    memcpy(&value, &bits, 8)
    cdef double z = (value - 1) / (value + 1), square = z * z, fourth = square * square
    cdef double even = 1 / 9.0 + fourth * (1 / 13.0 + fourth * (1 / 17.0))
    even = 1 + fourth * (1 / 5.0 + fourth * even)
    cdef double odd = 1 / 3.0 + fourth * (1 / 7.0 + fourth * (1 / 11.0 + fourth * (1 / 15.0)))
    return power * 0.6931471805599453 + 2 * z * (even + square * odd)  # 2 artanh(z)


cdef inline double plain_exp(double value) noexcept nogil:
    """For a value between -700 and 700."""
    cdef int64_t power = <int64_t>(value * 1.4426950408889634 + 1024.5) - 1024
    cdef uint64_t bits = <uint64_t>(power + 1023) << 52
    cdef double scale, x = (value - power * 0.6931471805599453) * 0.25
    memcpy(&scale, &bits, 8)
    x = 1 + x * (1 + x * (1 / 2.0 + x * (1 / 6.0 + x * (1 / 24.0 + x * (1 / 120.0 + x * (
        1 / 720.0 + x * (1 / 5040.0 + x * (1 / 40320.0))
    ))))))
    x *= x
    return x * x * scale
