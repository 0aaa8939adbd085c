"""Names of materials in files, such as "steel.csv" or "matlib.dat:N42"."""

import os
import re

from emdesign import files
from emdesign.errors import InputError

_FILE_MARK = re.compile(r"[./\\]")
_WITH_CHOICE = re.compile(r"(.+?\.\w+):(.+)")
_MAX_BYTES = 20_000_000


def names_a_file(name: object) -> bool:
    """Return whether a material's name has a suffix or a folder, as no built-in name does."""
    return isinstance(name, str | os.PathLike) and bool(_FILE_MARK.search(os.fspath(name)))


def file_and_choice(name: files.FileName) -> tuple[files.File, str]:
    """Read the file that a name such as "FILE:CHOICE" gives, and return it with the choice."""
    if parts := _WITH_CHOICE.fullmatch(os.fspath(name)):
        try:
            files.locate(name)  # The colon may belong to the name of a file or a folder.
        except InputError:
            return files.read(parts[1], _MAX_BYTES), parts[2]
    return files.read(name, _MAX_BYTES), ""
