import os
import runpy

import pytest

import emdesign as em
from emdesign import files

ASKING = "from emdesign import files\nfound = files.read('data.txt', 99).text()"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """Three folders that each hold a data.txt with the folder's name in it."""
    for name in ("study", "device", "here"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "data.txt").write_text(name)
    (tmp_path / "device/device.py").write_text(ASKING)
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path


def test_a_name_is_sought_beside_the_study_then_the_code_then_here(folders):
    for expected in ("study", "device", "here"):
        with files.beside(folders / "study"), files.watching() as seen:
            assert runpy.run_path(str(folders / "device/device.py"))["found"] == expected
        assert seen["data.txt"].path == folders / expected / "data.txt"
        (folders / expected / "data.txt").unlink()
    with pytest.raises(em.InputError, match=r"no file .*device.data.txt or .*here.data.txt"):
        runpy.run_path(str(folders / "device/device.py"))


def test_an_edit_is_seen_however_soon_it_comes(tmp_path):
    path = tmp_path / "data.txt"
    for text in "abcabc":
        path.write_text(text)
        assert files.read(path, 9).text() == text
    os.utime(path, (1e9, 1e9))
    assert files.read(path, 9) is files.read(path, 9)
    path.write_text("d")
    assert files.read(path, 9).text() == "d"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding):
    assert files.File(tmp_path, "20 °C\r\nµ\r".encode(encoding)).text() == "20 °C\nµ\n"


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "big").write_text("x" * 10)
    for name, cause in ((tmp_path, "not a file"), (tmp_path / "big", "limit of 9"), (3, "int")):
        with pytest.raises(em.InputError, match=cause):
            files.read(name, 9)
    with pytest.raises(em.InputError, match="line 2: mixed encodings"):
        files.File(tmp_path, "µ\n".encode() + "µ".encode("cp1252")).text()
