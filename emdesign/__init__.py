"""Design electromagnetic devices: describe, solve, optimize, verify."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# `geometries`, `optimizers` and `studies` live beside this package and are linked into it. A
# checkout without symbolic links, as on Windows, finds them through the repository's root.
if not (Path(__file__).parent / "optimizers").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from emdesign.api.derivatives import gradient
    from emdesign.api.models import ConductionModel, FemmModel, Model, read_femm
    from emdesign.api.run import Run
    from emdesign.api.solution import ConductionSolution, Solution, solve
    from emdesign.api.workflow import compare, evaluate, export, run
    from emdesign.errors import (
        ConvergenceError,
        EmdesignError,
        GeometryError,
        InputError,
        RejectedDesign,
    )
    from emdesign.fields.samples import harmonics
    from emdesign.fields.vector import Vector
    from emdesign.formats.dxf.read import read_dxf
    from emdesign.formats.gmsh.read import read_gmsh
    from emdesign.formats.gmsh.read_msh import read_msh
    from emdesign.formats.materials import material
    from emdesign.geometry.paths import arc, spline
    from emdesign.geometry.section import Section
    from emdesign.geometry.shapes import Shape, circle, polygon, rectangle
    from emdesign.materials.bh_curve import MU0
    from emdesign.materials.material import MagnetorheologicalFluid, Material
    from emdesign.runs.function import StudyFunction
    from emdesign.runs.spec.study import Study

__all__ = [
    "MU0",
    "ConductionModel",
    "ConductionSolution",
    "ConvergenceError",
    "EmdesignError",
    "FemmModel",
    "GeometryError",
    "InputError",
    "MagnetorheologicalFluid",
    "Material",
    "Model",
    "RejectedDesign",
    "Run",
    "Section",
    "Shape",
    "Solution",
    "Study",
    "StudyFunction",
    "Vector",
    "arc",
    "circle",
    "compare",
    "evaluate",
    "export",
    "gradient",
    "harmonics",
    "material",
    "polygon",
    "read_dxf",
    "read_femm",
    "read_gmsh",
    "read_msh",
    "rectangle",
    "run",
    "solve",
    "spline",
]

# Loaded on first use, so that `emdesign --help` and the optimizers start without the solver.
_HOMES = {
    "api.derivatives": "gradient",
    "errors": "ConvergenceError EmdesignError GeometryError InputError RejectedDesign",
    "fields.samples": "harmonics",
    "fields.vector": "Vector",
    "formats.dxf.read": "read_dxf",
    "formats.gmsh.read": "read_gmsh",
    "formats.gmsh.read_msh": "read_msh",
    "materials.bh_curve": "MU0",
    "formats.materials": "material",
    "materials.material": "MagnetorheologicalFluid Material",
    "geometry.paths": "arc spline",
    "geometry.section": "Section",
    "geometry.shapes": "Shape circle polygon rectangle",
    "api.models": "ConductionModel FemmModel Model read_femm",
    "runs.function": "StudyFunction",
    "api.run": "Run",
    "runs.spec.study": "Study",
    "api.solution": "ConductionSolution Solution solve",
    "api.workflow": "compare evaluate export run",
}

if not TYPE_CHECKING:  # a checker would take any misspelt name as found

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"emdesign.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'emdesign' has no attribute {name!r}", name=name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
