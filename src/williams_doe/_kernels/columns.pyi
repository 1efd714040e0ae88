from williams_doe._kernels.arrays import CInts, Integers

def design_matrix(
    add: CInts, multiply: CInts, generators: Integers, shifts: Integers, maps: Integers
) -> Integers: ...
