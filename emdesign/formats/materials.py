"""The lookup of a material by name, among the built-in ones or in a file of any known format."""

import os

from emdesign import files
from emdesign.errors import InputError
from emdesign.formats.material_names import file_and_choice, names_a_file
from emdesign.materials.library import built_in_material
from emdesign.materials.material import Material


def material(
    name: files.FileName, *, columns: str | None = None, encoding: str | None = None
) -> Material:
    """Return a built-in material, or read a material from a file.

    Args:
        name: A name that `emdesign list` shows or, if it has a suffix or a folder, a file: a B-H
            table as CSV, text or .xlsx, a FEMM material library or a FEMM model.
            "steels.xlsx:M270" selects a sheet of a workbook, "curves.csv:2" the second table of a
            file, and "matlib.dat:N42" a FEMM material.
        columns: The quantity and unit of each column of a table that has no headings, such as
            "H kA/m, B mT". A "-" skips a column.
        encoding: The encoding of a text file, such as "cp1251". By default it is detected.

    Returns:
        The material, in SI units.

    Raises:
        InputError: The name is unknown, the file cannot be read, its units or columns are
            ambiguous, a value is missing or is not a number, or B and H do not both rise.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a material is a name, a file or a Material, not {name!r}")
    if not isinstance(columns, str | None):
        raise InputError(f'columns is a text such as "H kA/m, B mT", not {columns!r}')
    if isinstance(name, str) and columns is None and not names_a_file(name):
        return built_in_material(name)
    from emdesign.formats.bh_tables.read import table_material
    from emdesign.formats.femm import library

    file, choice = file_and_choice(name)
    if not library.is_femm_file(file):
        return table_material(file, choice, columns, encoding)
    if columns is not None:
        raise InputError(f"{file.path.name} is a FEMM file, so it takes no columns")
    return library.library_material(file, choice, encoding)
