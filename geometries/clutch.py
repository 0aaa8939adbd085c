"""A multi-disk clutch whose magnetorheological fluid stiffens in the field of a coil.

The problem is from Jaindl and others' paper on evolution strategies; the dimensions are our own.
"""

import emdesign as em


def clutch(
    bore: float = 40.0,
    span: float = 35.0,
    primary: float = 2.5,
    secondary: float = 2.5,
    gap: float = 1.0,
    clearance: float = 4.0,
    coil_width: float = 10.0,
    recess: float = 2.0,
    ring: float = 10.0,
    plate_bore: float = 8.0,
    plate_mid: float = 10.0,
    plate_rim: float = 14.0,
    plate_outer: float = 10.0,
    disks: int = 6,
    current_density: float = 4e6,
    fill: float = 1.0,
    slip: float = 0.0,
    steel_density: float = 8000.0,
    domain_size: float = 350.0,
    steel: str = "low-carbon-steel",
    fluid: str = "mrf-132",
) -> dict[str, float]:
    """Magnetorheological clutch: reach a torque with the least steel.

    Args:
        bore (mm): The inner radius of the stack of disks.
        span (mm): The radial width of the stack of disks.
        primary (mm): The thickness of each primary disk.
        secondary (mm): The thickness of each secondary disk.
        gap (mm): The thickness of each film of fluid.
        clearance (mm): The radial distance between the disks and the coil.
        coil_width (mm): The radial width of the coil.
        recess (mm): The depth to which the coil reaches into each side plate.
        ring (mm): The radial width of the steel ring outside the coil.
        plate_bore (mm): The thickness of the side plate at the bore.
        plate_mid (mm): The thickness of the side plate halfway across the disks.
        plate_rim (mm): The thickness of the side plate beside the coil.
        plate_outer (mm): The thickness of the side plate at its outer edge.
        disks: The number of secondary disks. There is one primary disk fewer.
        current_density (A/m²): The mean current density over the coil's cross-section.
        fill: The fraction of the coil's cross-section that is copper.
        slip (rad/s): The speed of one shaft relative to the other.
        steel_density (kg/m³): The density of the steel.
        domain_size (mm): The radius and half height of the modelled domain.
        steel: The material of the body and the disks.
        fluid: The material of the films, which must be a magnetorheological fluid.

    Returns:
        torque (N·m): The torque that the whole clutch transmits.
        steel_volume (m³): The volume of the body and the disks.
        steel_mass (kg): The mass of the body and the disks.
        torque_per_mass (N·m/kg): The torque divided by the mass of the steel.
        coil_loss (W): The Joule loss in the coil.
    """
    mr_fluid = em.material(fluid)
    if not isinstance(mr_fluid, em.MagnetorheologicalFluid):
        raise em.InputError(f"{fluid} is not a magnetorheological fluid")
    if disks < 1:
        raise em.RejectedDesign("a clutch needs at least one disk")
    model = em.Model("axisymmetric", unit="mm", domain=em.rectangle(0, 0, domain_size, domain_size))
    model.symmetry(z="natural")

    # The disks alternate from the mid-plane upward, and the outermost disk is a secondary.
    thicknesses = [secondary if (disks - k) % 2 else primary for k in range(disks)]
    r1, h = bore + span, -thicknesses[0] / 2
    for k, thickness in enumerate(thicknesses):
        top = h + thickness
        model.add(f"disk {k}", em.rectangle(bore, max(h, 0), r1, top), steel)
        model.add(f"gap {k}", em.rectangle(bore, top, r1, h := top + gap), mr_fluid)

    r2, c = r1 + clearance, h + recess
    r3 = r2 + coil_width
    inside = [(bore, h), (r1, h), (r1, c), (r3, c), (r3, 0), (r3 + ring, 0)]
    back = [(r3 + ring, c + plate_outer), (r3, c + plate_rim), (r1, c + plate_rim)]
    back += [(bore + span / 2, h + plate_mid), (bore, h + plate_bore)]
    model.add("body", em.polygon(inside + back), steel)
    model.add_coil("coil", em.rectangle(r2, 0, r3, c), current_density=current_density, fill=fill)
    field = em.solve(model)

    # The fluid follows the Bingham model. The factors of 2 account for the mirrored half.
    film, thickness = field.over(*(f"gap {k}" for k in range(disks))), gap / 1000
    radius = film.position.r
    stress = mr_fluid.yield_stress(abs(film.H)) + mr_fluid.viscosity * slip * radius / thickness
    torque = 2 * film.integral(stress * radius) / thickness
    volume = 2 * field.volume("body", *(f"disk {k}" for k in range(disks)))
    return {
        "torque": torque,
        "steel_volume": volume,
        "steel_mass": steel_density * volume,
        "torque_per_mass": torque / (steel_density * volume),
        "coil_loss": 2 * field.joule_loss("coil"),
    }
