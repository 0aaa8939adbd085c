import ezdxf

cad = ezdxf.new(units=ezdxf.units.MM)
legs = [(0, 0), (40, 0), (40, 30), (32, 30), (32, 8), (8, 8), (8, 30), (0, 30)]
cad.modelspace().add_lwpolyline(legs, close=True, dxfattribs={"layer": "core"})
cad.modelspace().add_lwpolyline([(0, 30), (40, 30), (40, 38), (0, 38)], close=True)
cad.saveas("relay.dxf")


import emdesign as em


def relay(gap: float = 0.5) -> dict[str, float]:
    parts = em.read_dxf("relay.dxf")
    model = em.Model("planar", unit=parts.unit, depth=20)
    model.add("core", parts["core"], material="m400-50a")
    model.add("keeper", parts.at(20, 34).translate(0, gap), material="m400-50a")
    model.add_coil("go", em.rectangle(10, 9, 30, 20), turns=200, current=2)
    model.add_coil("back", em.rectangle(10, -12, 30, -1), turns=-200, current=2)
    return {"pull": -em.solve(model).force("keeper").y}
