"""The device and study that `emdesign new` writes."""

import json
import keyword
import re
from importlib import resources
from pathlib import Path

from emdesign.errors import InputError


def write_starter(name: Path) -> tuple[Path, Path]:
    """Write NAME.py and NAME.toml, unless either exists."""
    stem = name.stem if name.suffix.lower() in (".py", ".toml") else name.name
    if stem in ("", "..", "emdesign"):
        raise InputError(f"{str(name)!r} cannot name a device; try something like my_solenoid")
    function = re.sub(r"\W", "_", stem)
    if not function.isidentifier() or keyword.iskeyword(function) or function == "em":
        function = "device"
    device, study = (name.with_name(stem + suffix) for suffix in (".py", ".toml"))
    if taken := next((path for path in (device, study) if path.exists()), None):
        raise InputError(f"{taken} already exists; give another name, as in: emdesign new other")
    starter = resources.files("emdesign.cli") / "starter"
    code, table = ((starter / f"solenoid{s}").read_text("utf-8") for s in (".py", ".toml"))
    reference = json.dumps(f"{device.name}:{function}", ensure_ascii=False)
    try:
        device.parent.mkdir(parents=True, exist_ok=True)
        device.write_text(code.replace("def solenoid(", f"def {function}("), "utf-8")
        study.write_text(table.replace('"solenoid.py:solenoid"', reference), "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {device}: {error.strerror}") from None
    return device, study
