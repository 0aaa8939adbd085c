"""The catalogue of built-in devices, studies, optimizers and materials."""

import inspect

from emdesign.formats.materials import material
from emdesign.materials.library import MATERIAL_NAMES
from emdesign.optimizers import METHODS
from emdesign.runs.devices.device import built_in_devices, load_device
from emdesign.runs.spec.study import Study, shipped_studies


def catalogue() -> dict[str, dict[str, str]]:
    """Return a one-line description of each built-in item, by kind and then by name."""
    return {
        "devices": {name: load_device(name).summary for name in built_in_devices()},
        "studies": {
            name: Study.load(path)._definition.description
            for name, path in shipped_studies().items()
        },
        "optimizers": {
            name: (inspect.getdoc(kind) or "").partition("\n")[0] for name, kind in METHODS.items()
        },
        "materials": {name: material(name).source for name in MATERIAL_NAMES},
    }
