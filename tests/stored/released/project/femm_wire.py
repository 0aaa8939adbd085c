from pathlib import Path

import emdesign as em


def femm_wire(scale: float = 2.0, current: float = 10.0) -> dict[str, float]:
    """A twelfth of a round wire in a sheath, from a FEMM file in which its radius is 1 mm."""
    model = em.read_femm(Path(__file__).with_name("wire.fem"))
    model.scale(1, scale, (0, 0))
    model.set_current("wire", current / 12)
    return {"energy": em.solve(model).energy()}
