"""Checks that the sources, edges and regions of a whole layout are consistent with one another."""

from emdesign.errors import GeometryError, InputError, resolve_name
from emdesign.geometry.curves import Arc, format_point
from emdesign.model.layout import PERIODIC, Edge, Layout
from emdesign.model.parts import Boundary


def check_circuits(layout: Layout, unused: set[str]) -> None:
    """Check that each winding's circuit exists, and that each circuit in `unused` has a winding.

    The names of the circuits that have a winding are removed from `unused`.
    """
    names = {circuit.name for circuit in layout.circuits}
    for region in layout.regions:
        if region.winding is not None:
            if (name := region.winding.circuit) not in names:
                suggestion = resolve_name(name, names, "circuit")
                raise InputError(f"unknown circuit {name!r}; did you mean {suggestion!r}?")
            unused.discard(name)
    if unused:
        raise InputError(f"no coil or conductor is in circuit {min(unused)!r}")


def check_sources(layout: Layout) -> None:
    """Check the circuits, and that the applied field suits the boundaries and the symmetry."""
    check_circuits(layout, {circuit.name for circuit in layout.circuits})
    Bx, By = layout.applied_field
    if (Bx or By) and (others := layout.conditions & {"mixed", *PERIODIC}):
        raise InputError(f"a field cannot be applied through a {min(others)} boundary")
    if layout.axisymmetric and Bx:
        raise InputError("an axisymmetric model's applied field must be axial: give (0, Bz)")
    for mirror, across, along in zip(layout.mirrors, (Bx, By), (By, Bx), strict=True):
        if (mirror == "fixed" and across) or (mirror == "natural" and along):
            raise InputError(f"the applied field does not have the symmetry of a {mirror} plane")


def check_edges(layout: Layout) -> None:
    """Check that a boundary fixes the potential, and that each spinning region is round."""
    anchoring = layout.conditions & {"fixed", "open", "antiperiodic"}
    if not (anchoring or any(boundary.coefficients[0] for boundary in layout.boundaries)):
        raise InputError("every edge of the domain is natural; at least one must be fixed")
    for index, region in enumerate(layout.regions):
        if region.angular_speed:
            for edge in layout.edges:
                is_round = isinstance(edge.curve, Arc) and (
                    abs(edge.curve.center) < 1e-6 * layout.extent
                )
                is_cut = edge.condition in PERIODIC
                if index in (edge.left, edge.right) and not (is_round or is_cut):
                    raise GeometryError(
                        f"region {region.name!r} spins, so must be a disc or ring about the origin"
                    )


def check_electrodes(
    electrodes: tuple[Boundary, ...], vertices: tuple[complex, ...], edges: tuple[Edge, ...]
) -> None:
    """Check that no two electrodes touch."""
    owners: dict[int, int] = {}
    for edge in edges:
        for vertex in (edge.start, edge.end) if edge.boundary >= 0 else ():
            if (other := owners.setdefault(vertex, edge.boundary)) != edge.boundary:
                names = f"{electrodes[other].name!r} and {electrodes[edge.boundary].name!r}"
                raise GeometryError(f"electrodes {names} touch at {format_point(vertices[vertex])}")
