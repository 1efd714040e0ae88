from williams_ext.regular.space import Space

class Symmetry:
    def __init__(self, space: Space) -> None: ...
