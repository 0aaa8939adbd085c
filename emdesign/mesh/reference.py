"""The reference mesh, which is generated once and then morphed onto nearby layouts."""

from emdesign.mesh.generate import check_size, generate_mesh
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.morphing import MeshMorpher
from emdesign.mesh.rotor import RotorCut
from emdesign.mesh.skin_layers import SkinLayers
from emdesign.model.layout import Layout


class ReferenceMesh:
    """A generated mesh, with the steps that fit it to other layouts.

    Every fit starts from the mesh as gmsh made it, so distortion does not accumulate.

    Attributes:
        mesh: The mesh of the original layout, with any skin layers and with the rotor cut free.
        refine: The level of refinement.
        warnings: The warnings about the quality of the mesh.
    """

    def __init__(self, layout: Layout, refine: int = 0) -> None:
        mesh, parametrization, self.warnings = generate_mesh(layout, refine)
        self.refine = refine
        self._morpher = MeshMorpher(mesh, parametrization)
        self._steps: list[SkinLayers | RotorCut] = []
        if any(layout.skin_depths):
            self._steps.append(SkinLayers(mesh, refine))
            mesh = self._steps[-1].apply(mesh)
        if layout.rotor is not None:
            self._steps.append(RotorCut(mesh, layout.rotor.radius))
            mesh = self._steps[-1].apply(mesh)
        check_size(layout, len(mesh.topology.regions))
        self.mesh = mesh

    def fit(self, layout: Layout, slack: float = 1.0) -> Mesh | None:
        """Return the mesh morphed onto a layout, or None if the layout needs a new reference mesh.

        The factor `slack` widens the limits on distortion.
        """
        if (mesh := self._morpher.morph(layout, slack)) is not None:
            for step in self._steps:
                mesh = step.apply(mesh)
        return mesh
