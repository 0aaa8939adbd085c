"""Finding a material by its name, among the built-in ones or in a file of any supported format."""

import os
import re

from emdesign import files
from emdesign.errors import InputError
from emdesign.formats.femm.document import Block
from emdesign.materials.library import built_in_material
from emdesign.materials.material import Material

_FILE_MARK = re.compile(r"[./\\]")
_WITH_CHOICE = re.compile(r"(.+?\.\w+):(.+)")
_MAX_BYTES = 20_000_000


def material(
    name: files.FileName, *, columns: str | None = None, encoding: str | None = None
) -> Material:
    """A built-in material, as `emdesign list` shows them, or one from a file.

    Args:
        name: With a suffix or a folder, it is a file: a B-H table as CSV, text or .xlsx, a FEMM
            material library or a FEMM model. "steels.xlsx:M270" picks one sheet of a workbook,
            "curves.csv:2" the second table of a file, and "matlib.dat:N42" a FEMM material.
        columns: What a file's columns hold, where it does not say: "H kA/m, B mT".
        encoding: That of a text file, such as "cp1251". By default it is detected.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a material is a name, a file or a Material, not {name!r}")
    if not isinstance(columns, str | None):
        raise InputError(f'columns is a text such as "H kA/m, B mT", not {columns!r}')
    if isinstance(name, str) and columns is None and not _FILE_MARK.search(name):
        return built_in_material(name)
    from emdesign.formats.bh_tables.read import table_material
    from emdesign.formats.femm import library

    file, choice = _file_and_choice(name)
    if not library.is_femm_file(file):
        return table_material(file, choice, columns, encoding)
    if columns is not None:
        raise InputError(f"{file.path.name} is a FEMM file, so it takes no columns")
    return library.library_material(file, choice, encoding)


def femm_block(name: files.FileName) -> Block | None:
    """The material as FEMM holds it, if the name is of one in a FEMM library or model."""
    if not (isinstance(name, str | os.PathLike) and _FILE_MARK.search(os.fspath(name))):
        return None
    from emdesign.formats.femm import library

    file, choice = _file_and_choice(name)
    is_femm = library.is_femm_file(file)
    return library.library_block(file, choice, None) if is_femm else None


def _file_and_choice(name: files.FileName) -> tuple[files.File, str]:
    """The file that a name such as "FILE:CHOICE" gives, and what follows the colon."""
    if parts := _WITH_CHOICE.fullmatch(os.fspath(name)):
        try:
            files.locate(name)  # the colon may belong to the name of a file or a folder
        except InputError:
            return files.read(parts[1], _MAX_BYTES), parts[2]
    return files.read(name, _MAX_BYTES), ""
