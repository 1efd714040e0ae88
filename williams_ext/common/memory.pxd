cdef class Arena:
    cdef list blocks

    cdef void* zeros(self, Py_ssize_t count, Py_ssize_t item_bytes) except NULL
