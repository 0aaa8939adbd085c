"""The public model classes, which add plotting and file access to the problem descriptions."""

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
        """Draw the model's regions with their names, without solving it.

        Args:
            file: A path at which to save the figure, as .png, .jpg, .pdf or .svg.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The model is incomplete, the suffix is unknown, or the file cannot be
                written.
            GeometryError: The regions do not form a valid geometry.
        """
        from emdesign.plots.drawing import drawing_figure
        from emdesign.plots.style import save

        assert isinstance(self, magnetic.Model | conduction.ConductionModel)
        figure = drawing_figure(build_layout(self))
        if file is not None:
            save(figure, file)
        return figure

    def export(self, file: str | os.PathLike[str]) -> None:
        """Solve the model, and write it to a file for another program.

        The model is solved first because a FEMM file must state every current.

        Args:
            file: The path to write. Its suffix chooses the format, as in `Solution.export`: .fem
                for FEMM, .geo for gmsh, .step or .dxf for CAD, .msh for the mesh, or .vtu for the
                fields.

        Raises:
            InputError: The suffix is unknown, the format cannot represent the model, or the file
                cannot be written.
            EmdesignError: The model cannot be solved. See `solve` for the subclasses.
        """
        from emdesign.api.solution import solve

        assert isinstance(self, magnetic.Model | conduction.ConductionModel)
        solve(self).export(file)

    def _repr_png_(self) -> bytes | None:
        try:
            figure = self.plot()
        except EmdesignError:  # A notebook shows an unfinished model as text.
            return None
        figure.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


class Model(_FilesAndFigures, magnetic.Model):  # noqa: D101
    __doc__ = magnetic.Model.__doc__


class ConductionModel(_FilesAndFigures, conduction.ConductionModel):  # noqa: D101
    __doc__ = conduction.ConductionModel.__doc__


class FemmModel(ImportedModel, Model):
    """A model from `read_femm`, with the edits that FEMM's own scripts make.

    Edits apply in the order in which they are made. Lengths are in the file's unit.
    """

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the edited model to a file for another program.

        A .fem file is written without solving, and cannot hold regions that were added to the
        model. For every other format the model is solved first.

        Args:
            file: The path to write. Its suffix chooses the format, as in `Solution.export`: .fem
                for FEMM, .geo for gmsh, .step or .dxf for CAD, .msh for the mesh, or .vtu for the
                fields.

        Raises:
            InputError: The suffix is unknown, the format cannot represent the model, or the file
                cannot be written.
            EmdesignError: The model cannot be solved. See `solve` for the subclasses.
        """
        from emdesign.formats.femm.write import write_document

        if (path := Path(file)).suffix.lower() != ".fem" or self._regions:
            return super().export(file)
        try:
            return write_document(self._edited_geometry().document, path, self._code_page())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_femm(file: str | os.PathLike[str], *, encoding: str | None = None) -> FemmModel:
    """Read a FEMM magnetics file as a model that can be edited and solved.

    The parsed file is cached until it changes, so a device may read it for every design.

    Args:
        file: The path of the .fem file. A relative path is sought beside the study, beside the
            calling Python file, and then in the working directory.
        encoding: The encoding of the names in the file, such as "cp1251" or "gbk". By default it
            is detected.

    Returns:
        A new model, whose edits do not affect the file or other models read from it.

    Raises:
        InputError: The file is missing, too large or damaged, is not a magnetics model, has an
            invalid geometry, or uses an unsupported feature. The message gives the line at fault.
    """
    return FemmModel(files.read(file, MAX_BYTES), encoding)
