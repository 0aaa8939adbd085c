from pathlib import Path

import emdesign as em

SHEATH = float(Path(__file__).with_name("sheath.txt").read_text())


def wire(radius: float = 1.0, current: float = 10.0) -> dict[str, float]:
    """A round wire in a sheath.

    Args:
        radius (mm): Of the wire.

    Returns:
        energy (J): In a metre of it.
    """
    if radius > 3.5:
        raise em.RejectedDesign("it is too near the sheath")
    model = em.Model("planar", unit="mm", depth=1000, domain=em.circle((0, 0), SHEATH))
    model.add_coil("wire", em.circle((0, 0), radius), current=current)
    field = em.solve(model)
    return {"energy": field.energy(), "B": field.B(3.75, 0).y}
