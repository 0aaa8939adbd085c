from pathlib import Path

import emdesign as em

SHEATH = float(Path(__file__).with_name("sheath.txt").read_text())


def wire(radius: float = 1.0, current: float = 10.0) -> dict[str, float]:
    """A twelfth of a round wire in a sheath.

    Args:
        radius (mm): Of the wire.

    Returns:
        energy (J): In a metre of it.
    """
    if radius > 3.5:
        raise em.RejectedDesign("it is too near the sheath")
    wedge = em.polygon([(0, 0), (9, 0), (9, 9 / 3**0.5)])
    model = em.Model("planar", unit="mm", depth=1000, domain=em.circle((0, 0), SHEATH) & wedge)
    model.boundary("natural", wedge)
    model.add_coil("wire", em.circle((0, 0), radius) & wedge, current=current / 12)
    field = em.solve(model)
    return {"energy": field.energy(), "B": field.B(3.75, 0.1).y}
