"""The models as users hold them: with their drawings and their files."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from emdesign import files
from emdesign.errors import EmdesignError, InputError
from emdesign.formats.femm.model import ImportedModel
from emdesign.formats.femm.parse import MAX_BYTES
from emdesign.formats.materials import material
from emdesign.materials.material import Material
from emdesign.model import conduction, magnetic
from emdesign.model.resolve import build_layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _FilesAndFigures:
    """The methods of a model that need the layers above it."""

    def _material_named(self, name: str) -> Material:
        return material(name)

    def plot(self, file: str | os.PathLike[str] | None = None) -> Figure:
        """A drawing of the regions with their names; saved if `file` is given."""
        from emdesign.plots.drawing import drawing_figure
        from emdesign.plots.style import save

        assert isinstance(self, magnetic.Model | conduction.ConductionModel)
        figure = drawing_figure(build_layout(self))
        if file is not None:
            save(figure, file)
        return figure

    def _repr_png_(self) -> bytes | None:
        try:
            figure = self.plot()
        except EmdesignError:  # it is not finished yet, and a notebook shows its text
            return None
        figure.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


class Model(_FilesAndFigures, magnetic.Model):
    __doc__ = magnetic.Model.__doc__

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the model as .fem. It is solved first, as FEMM must be told every current."""
        from emdesign.api.solution import solve

        solve(self).export(file)


class ConductionModel(_FilesAndFigures, conduction.ConductionModel):
    __doc__ = conduction.ConductionModel.__doc__


class FemmModel(ImportedModel, Model):
    """A model from `read_femm`, with the edits that FEMM's own scripts make.

    Each acts on what the earlier ones left. Lengths are in the file's unit.
    """

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the model, as it has been edited, as .fem."""
        from emdesign.formats.femm.write import write_document

        if (path := Path(file)).suffix.lower() != ".fem" or self._regions:
            return super().export(file)
        try:
            return write_document(self._edited_geometry().document, path, self._code_page())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_femm(file: str | os.PathLike[str], *, encoding: str | None = None) -> FemmModel:
    """The model in a FEMM magnetics file. Reading an unchanged file again costs next to nothing.

    Args:
        file: A relative name is sought beside the study and the Python file that asks, and then in
            the working directory.
        encoding: That of the names in it, such as "cp1251" or "gbk". By default it is detected.
    """
    return FemmModel(files.read(file, MAX_BYTES), encoding)
