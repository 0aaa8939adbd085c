import codecs
import math

import numpy as np
import pytest
from pytest import approx

import emdesign as em
from emdesign.runs.spec.objectives import Objectives
from emdesign.runs.spec.study import MAX_FILE_SIZE

DEVICE = """\
def bowl(x=0.0, n: int = 2, steel="soft", offset=0.0, table=None):
    return {"height": (x - 1) ** 2 + n + offset, "width": x, "cost": len(steel)}
"""

STUDY = """\
description = "Größe – 5 µm"
device = "bowl.py:bowl"

[variables]
x = [-2, 3]
n = { min = 2, max = 8, integer = true }
steel = { choices = ["soft", "harder"] }

[settings]
offset = 5e-1

[objectives]
height = "minimize"

[constraints]
width = { max = 0.5 }

[optimizer]
name = "one-plus-one-es"
budget = 12
seed = 3
"""

TABLES = {
    "variables": {
        "x": (-2, 3),
        "n": {"min": 2, "max": 8, "integer": True},
        "steel": {"choices": ["soft", "harder"]},
    },
    "settings": {"offset": 0.5},
    "objectives": {"height": "minimize"},
    "constraints": {"width": {"max": 0.5}},
    "optimizer": {"name": "one-plus-one-es", "budget": 12, "seed": 3},
}


@pytest.fixture(autouse=True)
def folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("bowl.py", DEVICE)


def designs(study, out):
    return [(e.parameters, e.outputs) for e in em.run(study, out, figures=False).evaluations]


@pytest.fixture
def expected():
    """What the same study gives when it is built in Python."""
    return designs(em.Study("bowl.py:bowl", **TABLES), "python")


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(STUDY.encode(), id="plain"),
        pytest.param(STUDY.encode("utf-8-sig"), id="bom"),
        pytest.param(STUDY.replace("\n", "\r\n").encode("utf-16"), id="notepad-unicode"),
        pytest.param(codecs.BOM_UTF16_BE + STUDY.encode("utf-16-be"), id="big-endian"),
        pytest.param(STUDY.encode("utf-16-le"), id="utf-16-unmarked"),
        pytest.param(STUDY.replace("\n", "\r\n").encode("cp1252"), id="windows"),
        pytest.param(STUDY.replace("\n", "\r").rstrip().encode(), id="cr"),
    ],
)
def test_a_file_saved_in_any_way_equals_the_study_built_in_python(data, expected, tmp_path):
    (tmp_path / "study.toml").write_bytes(data)
    study = em.Study.load("study.toml")
    assert study._definition.description == "Größe – 5 µm"
    assert designs(study, "file") == expected


def test_names_may_have_any_letter_case(write, expected):
    text = STUDY.upper()
    for kept in ("true", "bowl.py", '"soft"', '"harder"'):  # TOML's own word, a file and data
        text = text.replace(kept.upper(), kept)
    assert designs(write("STUDY.TOML", text), "file") == expected


@pytest.mark.parametrize("separator", ["/", "\\\\"])
def test_the_device_is_found_from_the_study_through_spaces_and_accents(
    write, expected, tmp_path, separator
):
    (tmp_path / "Mes études #1" / "pièces 100%").mkdir(parents=True)
    (tmp_path / "bowl.py").rename(tmp_path / "Mes études #1" / "pièces 100%" / "bol é.py")
    text = STUDY.replace("bowl.py", f"pièces 100%{separator}bol é.py")
    assert designs(write("Mes études #1/étude 2.toml", text), "résultats #1 100%") == expected


def test_numpy_values_serve_in_a_study_built_in_python(expected):
    variables = {**TABLES["variables"], "x": np.array([-2, 3])}
    variables["steel"] = {"choices": np.array(["soft", "harder"])}
    optimizer = {**TABLES["optimizer"], "budget": np.int64(12), "seed": np.int64(3)}
    numpy = {"variables": variables, "settings": {"offset": np.float32(0.5)}}
    study = em.Study("bowl.py:bowl", **{**TABLES, **numpy, "optimizer": optimizer})
    assert designs(study, "numpy") == expected
    assert len(em.run(study, "more", budget=np.int64(3), figures=False).evaluations) == 3


def test_choices_need_an_order_for_the_seed_to_repeat():
    with pytest.raises(em.InputError, match="choices: must be a list"):
        em.Study("bowl.py", **{**TABLES, "variables": {"steel": {"choices": {"soft", "harder"}}}})


def test_the_default_folder_is_in_runs_wherever_the_device_is(tmp_path):
    for device in ("bowl.py:bowl", str(tmp_path / "bowl.py")):
        run = em.run(em.Study(device, **TABLES), figures=False)
        assert run.directory.as_posix() == "runs/bowl"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[variables]", "[varaibles]", "did you mean 'variables'"),
        ("budget", "budgte", "optimizer: .* did you mean 'budget'"),
        ("integer", "integr", "variables.n: .* did you mean 'integer'"),
        ('"minimize"', '"minimze"', "objectives.height: .* did you mean 'minimize'"),
        ("offset", "ofset", "did you mean 'offset'"),
        ("width", "widht", "did you mean 'width'"),
        (":bowl", ":bowel", "did you mean 'bowl'"),
        ("[-2, 3]", "[3, -2]", "variables.x: the range 3 to -2 is reversed"),
        ("max = 0.5", "min = 2, max = 1", "constraints.width: the range 2 to 1 is reversed"),
        ("[-2, 3]", "[1,5, 3]", r"variables.x: a variable is \[min, max\]"),
        ("[-2, 3]", "[0, inf]", "variables.x.max: must be a finite number"),
        ("[-2, 3]", '["0", "1"]', "variables.x.min: must be a .*number"),
        ("min = 2, max = 8", "min = 2.2, max = 2.8", "no whole number"),
        ("{ min = 2, max = 8, integer = true }", "[2.2, 2.8]", "n.* no whole number"),
        ('["soft", "harder"]', "[]", "variables.steel: choices"),
        ('["soft", "harder"]', '"soft"', "variables.steel.choices: must be a list"),
        ('{ choices = ["soft", "harder"] }', "[0, 1]", "steel is not a number"),
        ("offset = 5e-1", "x = 1", "x is given twice"),
        ("5e-1", '"0,5"', "offset must be a finite number"),
        ("offset = 5e-1", "table = 2020-01-01", "table must be a number"),
        ("offset = 5e-1", "table = [nan]", "table must be a number"),
        ("seed = 3", "seed = 3\nSEED = 4", "given twice"),
        ('"minimize"', "{ target = 1 }", "needs `within`"),
        ('"minimize"', "{ target = 1, within = 0 }", "within: must be greater than 0"),
        ('"minimize"', "{ target = 1, at_most = 2, within = 1 }", "give one of"),
        ('height = "minimize"', "", "objectives: there must be at least one"),
        ('height = "minimize"', 'height = "minimize"\ncost = "minimize"', "one objective, not 2"),
        ('device = "bowl.py:bowl"', "", "has no device"),
        ('"bowl.py:bowl"', "3", "device must be"),
        ("bowl.py", "~bowl.py", "cannot read the device file .*~bowl.py"),
        ("budget = 12", "budget = 0", "optimizer.budget"),
        ("budget = 12", "budget = 12 evaluations", "study.toml: .*line 20"),
        ("budget = 12", "budget =\xa012", "line 20.* no-break space"),
        ('"minimize"', "“minimize”", "line 13.* left double quotation mark"),
        pytest.param("= 12", "= " + "9" * 20, "optimizer.budget", id="huge-budget"),
        pytest.param("5e-1", "9" * 400, "offset must be a finite number", id="huge-setting"),
        pytest.param("5e-1", "9" * 5000, "study.toml: .*digits", id="endless-number"),
        pytest.param("5e-1", "[" * 300 + "]" * 300, "nested too deeply", id="deep"),
        pytest.param("5e-1", "[" * 5000 + "]" * 5000, "nested too deeply", id="deeper"),
        pytest.param("offset", "a." * 400_000 + "b", "the limit is 20", id="deep-key"),
        pytest.param("5e-1", "{a=" * 30 + "1" + "}" * 30, "the limit is 20", id="deep-table"),
        ("bowl.py", r"C:\Users\bowl.py", "line 2.* write a path with /"),
        ("5e-1", "0,5", "line 10.* decimal point"),
        ("seed = 3", "time_limit = 0", "time_limit: must be greater than 0"),
        ("seed = 3", 'robust = "worst"', "needs a table of tolerances"),
        ("seed = 3", 'robust = "wrost"', "did you mean 'worst'"),
        ("seed = 3", "[tolerances]\nofset = 1", "did you mean 'offset'"),
        ("seed = 3", "[tolerances]\nn = 1", "n can have no tolerance"),
        ("seed = 3", "[tolerances]\nx = -1", "tolerances.x.within: must be greater than 0"),
        ("seed = 3", '[tolerances]\nx = "1 mm"', "a tolerance is a number or a percentage"),
        ("seed = 3", '[twin]\nstel = "hard"', "did you mean 'steel'"),
        pytest.param("seed = 3", "#" * MAX_FILE_SIZE, "larger than the limit", id="large"),
    ],
)
def test_a_mistake_is_named(write, old, new, cause):
    assert old in STUDY
    with pytest.raises(em.InputError, match=cause):
        em.run(write("study.toml", STUDY.replace(old, new)), figures=False)


@pytest.mark.parametrize("data", [b"", b"\x89PNG\r\n\x1a\n\0\0\x81\x8d", b"\xff\xfea"])
def test_a_file_that_is_no_study_is_refused_by_name(tmp_path, data):
    (tmp_path / "study.toml").write_bytes(data)
    with pytest.raises(em.InputError, match=r"study\.toml"):
        em.Study.load("study.toml")


def test_one_stray_byte_does_not_garble_a_whole_file(tmp_path):
    (tmp_path / "study.toml").write_bytes(STUDY.encode() + '[units]\nx = "µm"'.encode("cp1252"))
    with pytest.raises(em.InputError, match="line 23: mixed encodings"):
        em.Study.load("study.toml")


CODE_PAGES = [
    ("cp1250", "Siła łącznika"),
    ("cp1251", "Сила тяги"),
    ("cp1253", "Δύναμη"),
    ("cp932", "電磁石の表示能力"),  # some of these end in the byte of a backslash
    ("cp936", "电磁铁的设计"),
]


def described(words):
    return STUDY.replace("Größe – 5 µm", words)


@pytest.mark.parametrize(("page", "words"), CODE_PAGES)
def test_comments_may_be_in_any_code_page(tmp_path, page, words):
    text = f"# {words}\r\n" + described("plain").replace("[-2, 3]", f"[-2, 3]  # {words}")
    (tmp_path / "study.toml").write_bytes(text.encode(page))
    study = em.Study.load("study.toml")
    assert (study._definition.variables["x"].max, study._warnings) == (3, [])


@pytest.mark.parametrize(("page", "words"), CODE_PAGES)
@pytest.mark.parametrize("converted", [False, True])
def test_a_file_may_name_its_code_page(tmp_path, page, words, converted):
    text = f"# coding: {page}\r\n{described(words)}"
    (tmp_path / "study.toml").write_bytes(text.encode("utf-8" if converted else page))
    study = em.Study.load("study.toml")
    assert (study._definition.description, study._warnings) == (words, [])


@pytest.mark.parametrize(("page", "words"), CODE_PAGES)
def test_a_code_page_is_never_guessed_in_silence(tmp_path, page, words):
    (tmp_path / "study.toml").write_bytes(described(words).encode(page))
    try:
        (message,) = em.Study.load("study.toml")._warnings
    except em.InputError as error:
        message = str(error)
    assert "save it as UTF-8, or name its code page" in message


def test_a_garbled_name_is_refused_with_its_line(tmp_path):
    text = described("plain").replace("bowl.py", "чаша.py")
    (tmp_path / "study.toml").write_bytes(text.encode("cp1251"))
    with pytest.raises(em.InputError, match=r"line 2 is .*name its code page"):
        em.Study.load("study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_device_file_may_be_saved_as_a_study_may(tmp_path, encoding):
    text = 'def size():\r\n    return {"Größe": 1}  # µm\r\n'
    (tmp_path / "size.py").write_bytes(text.encode(encoding))
    assert em.evaluate("size.py") == {"Größe": 1}


def test_a_device_file_may_declare_its_encoding(tmp_path):
    text = '# coding: cp1251\ndef size():\n    return {"сила": 1}\n'
    (tmp_path / "size.py").write_bytes(text.encode("cp1251"))
    assert em.evaluate("size.py") == {"сила": 1}


def score(objectives, **outputs):
    study = em.Study("bowl.py", variables={"x": (0, 1)}, objectives=objectives)
    return Objectives(study._definition).outcome(outputs).objectives


@pytest.mark.parametrize(
    ("kind", "torque", "membership"),
    [
        ("target", 600, 1),
        ("target", 580, 0.9),
        ("target", 620, 0.9),
        ("target", 640, 0.9**4),
        ("at_most", 100, 1),
        ("at_most", 620, 0.9),
        ("at_least", 900, 1),
        ("at_least", 540, 0.9**9),
    ],
)
def test_a_goal_is_a_gaussian_that_is_ninety_percent_at_within(kind, torque, membership):
    goal = {kind: 600, "within": 20, "weight": 3}
    assert score({"torque": goal}, torque=torque) == approx([3 * (1 - membership)], abs=1e-7)


def test_goals_add_up_to_one_objective_beside_the_others():
    goals = {"a": {"target": 0, "within": 1}, "b": {"at_most": 0, "within": 2, "weight": 2}}
    assert score({"c": "Maximise", **goals}, a=1, b=2, c=7) == approx([-7, 0.1 + 2 * 0.1])


def test_far_from_a_goal_the_shortfall_goes_on_without_a_kink():
    edge = math.sqrt(math.log(0.1) / math.log(0.9))
    goal = {"a": {"target": 0, "within": 1}}
    near, at, far = (score(goal, a=edge + step)[0] for step in (-1e-4, 0, 1e-4))
    assert at == approx(0.9)
    assert far - at == approx(at - near, rel=1e-3)


def test_designs_far_from_a_goal_still_rank_by_distance():
    scores = [score({"a": {"target": 0, "within": 1}}, a=a)[0] for a in (1e2, 1e3, 1e200)]
    assert scores[0] < scores[1] < scores[2] < math.inf
