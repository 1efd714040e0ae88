from williams_doe._core.types import CInts, Floats

class Exchanger:
    cost: float
    best_cost: float
    changes_priced: float
    exchanges_priced: float
    rank_updates: float
    climbed: float
    rebuilds: float
    def __init__(
        self,
        codes: CInts,
        levels: CInts,
        basis: Floats,
        parts: CInts,
        earlier: Floats,
        counted: int,
        balanced: bool,
        seed: int,
        isa: int,
        stop: CInts,
    ) -> None: ...
    def anneal(self, temperatures: Floats, ridge: float) -> None: ...
    def current(self) -> CInts: ...
    def best(self) -> CInts: ...
