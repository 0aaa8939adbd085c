"""The repair of a text DXF file that ezdxf refuses, by correcting or omitting single entities."""

from collections import Counter
from collections.abc import Iterator
from itertools import takewhile

from ezdxf.entities import factory
from ezdxf.lldxf.extendedtags import ExtendedTags
from ezdxf.lldxf.tagger import tag_compiler
from ezdxf.lldxf.types import DXFTag, tag_type

_Record = list[tuple[int, str]]
"""The group codes and values of one entity or table entry, starting at its code 0."""

# Simple programs write these entities without subclass markers, as in DXF R12.
SUBCLASSES = {"SPLINE": "AcDbSpline", "LWPOLYLINE": "AcDbPolyline", "ELLIPSE": "AcDbEllipse"}
# The DXF reference gives these group codes to every entity, for its layer, colour and the like.
_COMMON_CODES = {6, 8, 48, 60, 62, 67, 370, 420}
_SECTIONS = ("HEADER", "TABLES", "BLOCKS", "ENTITIES")  # No other section is read.
_SUBENTITIES = ("VERTEX", "ATTRIB", "SEQEND")
_STRUCTURE_RECORDS = ("SECTION", "ENDSEC", "EOF", "TABLE", "ENDTAB", "BLOCK", "ENDBLK")


def repair_lines(lines: list[str]) -> tuple[list[str], Counter[str]]:
    """Return lines that ezdxf can load, and the number of omitted entities of each kind."""
    kept: list[str] = []
    lost: Counter[str] = Counter()
    section = ""
    for group in _groups(lines):
        kind = group[0][0][1]
        if kind == "SECTION":
            section = next((value.strip() for code, value in group[0] if code == 2), "")
        if section == "HEADER" and (1, "AC1009") in group[0]:
            # In an R12 file, ezdxf would ignore the attributes of newer entities.
            group[0][group[0].index((1, "AC1009"))] = (1, "AC1015")
        if section not in _SECTIONS and kind != "EOF":
            continue
        group = [_with_markers(record) for record in group]
        if kind in _STRUCTURE_RECORDS or all(map(_is_loadable, group)):
            kept += [text for record in group for tag in record for text in (str(tag[0]), tag[1])]
        elif section != "TABLES":
            lost[kind] += 1
    return kept, lost


def _groups(lines: list[str]) -> Iterator[list[_Record]]:
    """Yield each record together with its subentities, such as a polyline's vertices."""
    group: list[_Record] = []
    for text, value in zip(lines[::2], lines[1::2], strict=False):
        if (code := int(text)) == 0:
            if group and (value := value.strip()) not in _SUBENTITIES:
                yield group
                group = []
            group.append([(0, value)])
            if value == "EOF":
                break
        elif group and code != 999:  # Code 999 marks a comment.
            is_number = tag_type(code) is float  # Some programs write decimal commas.
            group[-1].append((code, value.replace(",", ".") if is_number else value))
    if group:
        yield group


def _with_markers(record: _Record) -> _Record:
    """Return a record with the subclass markers that ezdxf needs, if it lacks them."""
    if (subclass := SUBCLASSES.get(record[0][1])) is None or (100, subclass) in record:
        return record
    tags = list(takewhile(lambda tag: tag[0] != 1001, record[1:]))  # Extended data begins at 1001.
    common = [tag for tag in tags if tag[0] in _COMMON_CODES]
    own = [tag for tag in tags if tag[0] not in {*_COMMON_CODES, 5, 100, 102, 330, 360}]
    return [record[0], (100, "AcDbEntity"), *common, (100, subclass), *own]


def _is_loadable(record: _Record) -> bool:
    # The compiler looks one tag past a point, so the record needs one after its last.
    tags = (DXFTag(code, value) for code, value in (*record, (0, "EOF")))
    try:
        factory.load(ExtendedTags(list(tag_compiler(tags))[:-1]))
    except Exception:  # A damaged entity makes ezdxf raise many types of error.
        return False
    return True
