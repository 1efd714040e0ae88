from williams_doe._core.types import CInts, Floats

def anneal_hypercube(
    points: Floats, steps: int, hot: float, cold: float, seed: int, isa: int, stop: CInts
) -> float: ...
