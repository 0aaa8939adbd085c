"""One mesh from gmsh, and all that is needed to fit it to the layouts that are near its own."""

from emdesign.mesh.generate import check_size, generate_mesh
from emdesign.mesh.mesh import Mesh
from emdesign.mesh.morphing import MeshMorpher
from emdesign.mesh.rotor import RotorCut
from emdesign.mesh.skin_layers import SkinLayers
from emdesign.model.layout import Layout


class ReferenceMesh:
    """Every fit starts from the mesh as gmsh made it, so distortion never builds up."""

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
        """The mesh of `layout`, or None if that needs a template of its own. See `MeshMorpher`."""
        if (mesh := self._morpher.morph(layout, slack)) is not None:
            for step in self._steps:
                mesh = step.apply(mesh)
        return mesh
