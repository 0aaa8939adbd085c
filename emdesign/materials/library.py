"""The built-in materials."""

from collections.abc import Callable
from functools import cache, partial

from emdesign.errors import resolve_name
from emdesign.materials.material import MagnetorheologicalFluid, Material

# fmt: off
# This is the published B-H curve of TEAM problem 20. The keys are B in T, the values H in A/m.
_TEAM_20 = {
    0.01: 27, 0.025: 58, 0.05: 100, 0.1: 153, 0.15: 185, 0.2: 205, 0.3: 233, 0.4: 255, 0.5: 285,
    0.6: 320, 0.7: 355, 0.8: 405, 0.9: 470, 1.0: 555, 1.1: 673, 1.2: 836, 1.3: 1065, 1.35: 1220,
    1.4: 1420, 1.45: 1720, 1.5: 2130, 1.55: 2670, 1.6: 3480, 1.65: 4500, 1.7: 5950, 1.75: 7650,
    1.8: 10100, 1.85: 13000, 1.9: 15900, 1.95: 21100, 2.0: 26300, 2.05: 32900, 2.1: 42700,
    2.15: 61700, 2.2: 84300, 2.25: 110000, 2.3: 135000,
}
# These curves are resampled from the grade data in Pyleecan (Apache-2.0). B is in T and H in A/m. A
# grade with fewer values of H ends at a lower B.
_ELECTRICAL_STEEL_B = (0.2, 0.5, 0.8, 1.0, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0,
                       2.1, 2.2, 2.3)
_ELECTRICAL_STEEL_H = {
    "m235-35a": (29.2, 45.8, 65.6, 91, 150, 238, 517, 1480, 3450, 6320, 10600, 17300, 37400,
                 116000, 195000),
    "m270-35a": (39.6, 58.2, 83.1, 112, 178, 272, 596, 1700, 3880, 7160, 11600),
    "m400-50a": (36.2, 100, 180, 250, 550, 950, 1550, 2450, 4100, 6700, 10800, 19500, 33000,
                 57000, 96000, 170000),
    "m530-65a": (59.4, 86.6, 113, 140, 195, 260, 437, 1130, 2750, 5320, 10400, 25900, 74900,
                 146000, 223000),
    "m800-50a": (107, 145, 180, 209, 254, 304, 402, 660, 1480, 3710, 7300),
}
# The coefficients kh, kc and ke of `Material.iron_loss` fit the same source within 12 % up to 400
# Hz.
_ELECTRICAL_STEEL_LOSS = {
    "m235-35a": (0.013157, 4.6718e-5, 5.8943e-4),
    "m400-50a": (0.019915, 1.4877e-4, 7.0358e-4),
}
# Each grade has its nominal Br at 20 °C in T, the change of Br in %/K, and its density in kg/m³.
_MAGNETS = {
    "n35": (1.20, -0.12, 7500), "n42": (1.31, -0.12, 7500), "n48": (1.37, -0.12, 7500),
    "n52": (1.43, -0.12, 7500), "smco5": (0.95, -0.04, 8300), "sm2co17": (1.02, -0.03, 8400),
    "ferrite": (0.39, -0.2, 4900),
}
# These are the least intrinsic coercivities HcJ that makers list for each grade, in A/m. The other
# magnets have none here, because their coercivity depends on the maker.
_NEODYMIUM_COERCIVITY = {"n35": 955e3, "n42": 955e3, "n48": 955e3, "n52": 876e3}
# fmt: on
# These are nominal values: the recoil permeability of all the magnets, and the relative change of a
# neodymium magnet's coercivity per kelvin.
_RECOIL_PERMEABILITY = 1.05
_NEODYMIUM_COERCIVITY_DRIFT = -0.006


def _electrical_steel(name: str) -> Material:
    H = _ELECTRICAL_STEEL_H[name]
    return Material(
        name,
        B=_ELECTRICAL_STEEL_B[: len(H)],
        H=H,
        saturation=2.0,
        density=7650,
        loss_coefficients=_ELECTRICAL_STEEL_LOSS.get(name),
        source="electrical steel, resampled from the grade data in Pyleecan (Apache-2.0)",
    )


def _magnet(name: str) -> Material:
    remanence, drift, density = _MAGNETS[name]
    return Material(
        name,
        permeability=_RECOIL_PERMEABILITY,
        remanence=remanence,
        coercivity=_NEODYMIUM_COERCIVITY.get(name),
        remanence_drift=drift / 100,
        coercivity_drift=_NEODYMIUM_COERCIVITY_DRIFT if name in _NEODYMIUM_COERCIVITY else 0.0,
        density=density,
        source=f"permanent magnet, nominal {remanence:.2f} T at 20 °C",
    )


# The saturations, the densities and the steel's conductivity are typical values for their kinds.
_FACTORIES: dict[str, Callable[[str], Material]] = {
    "air": partial(Material, density=0, source="free space"),
    "copper": partial(
        Material,
        conductivity=58e6,
        density=8890,
        source="the International Annealed Copper Standard",
    ),
    "low-carbon-steel": partial(
        Material,
        B=tuple(_TEAM_20),
        H=tuple(_TEAM_20.values()),
        saturation=2.16,
        conductivity=5.8e6,
        density=7850,
        source="the published curve of TEAM problem 20",
    ),
    **dict.fromkeys(_ELECTRICAL_STEEL_H, _electrical_steel),
    **dict.fromkeys(_MAGNETS, _magnet),
    "mrf-132": partial(
        MagnetorheologicalFluid,
        iron_fraction=0.32,
        viscosity=0.112,
        density=3050,
        source="magnetorheological fluid, by Carlson's empirical laws for 32 % iron",
    ),
}

MATERIAL_NAMES = tuple(_FACTORIES)


def built_in_material(name: str) -> Material:
    """Return the built-in material of this name, in any letter case."""
    return _cached_material(resolve_name(name, MATERIAL_NAMES, "material"))


@cache
def _cached_material(name: str) -> Material:
    return _FACTORIES[name](name)
