"""Record in `released` what the release 32c11de offered, and runs that it stored.

What is recorded never changes. To add to it, unpack the release into a folder and run, on Linux:

    PYTHONPATH=FOLDER python tests/stored/record_release.py FOLDER [interface] [RUN ...]
"""

import json
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import interface
import stored_runs

import emdesign as em
from emdesign import optimizers

RELEASED = interface.RELEASED

# For each run: its study, and the budget of each start with the evaluation after which it is
# killed, if it is. A run has fields once it has finished, and keeps them when it is extended.
RUNS: dict[str, tuple[str, list[tuple[int, int | None]]]] = {
    "device-file": ("device-file.toml", [(14, None)]),
    "device-file-killed": ("device-file.toml", [(1, None), (14, 8)]),
    "built-in": ("conduction.toml", [(1, None)]),
    "built-in-killed": ("built-in.toml", [(14, 8)]),
    "script": ("script.py", [(6, None)]),
    "script-killed": ("script.py", [(12, 5)]),
    "femm": ("femm.toml", [(8, None)]),
    "femm-killed": ("femm.toml", [(8, 4)]),
    "pareto": ("pareto.toml", [(3, None)]),
    "pareto-killed": ("pareto-auto.toml", [(12, 7)]),
}


def record_interface(release: Path) -> None:
    described: dict[str, dict[str, Any]] = {
        "names": interface.names(),
        "errors": interface.error_bases(),
        "members": {
            f"{kind}: {name}": words
            for kind, sample in interface.samples().items()
            for name, words in interface.members(sample).items()
        },
        "optimizers": {n: interface.optimizer_options(k) for n, k in optimizers.METHODS.items()},
        "outputs": {
            name: list(em.evaluate(name))
            for module in interface.modules()
            if (name := module.partition("geometries.")[2].replace("_", "-"))
        },
        "commands": interface.command_line(),
    }
    interface.prepare_commands()
    described["json"] = {command: interface.json_keys(command) for command in interface.COMMANDS}
    write_json(RELEASED / "interface.json", described)

    for study in release.glob("studies/*.toml"):
        shutil.copy(study, RELEASED / "studies")
    shutil.copy(release / "docs/lifter.fem", RELEASED / "programs")
    for page in [release / "README.md", *release.glob("docs/*.md")]:
        text = page.read_text("utf-8")
        if blocks := re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            program = RELEASED / "programs" / f"{page.stem.lower()}.py"
            program.write_text("\n\n".join(blocks), "utf-8")


def record_run(name: str) -> None:
    study, starts = RUNS[name]
    shutil.copytree(RELEASED / "project", ".", dirs_exist_ok=True)
    for budget, last in starts:
        command = [sys.executable, __file__, "--start", study, str(budget), str(last or 0)]
        if subprocess.run(command).returncode != (-signal.SIGKILL if last else 0):
            sys.exit(f"{name} did not end as planned")
    # It is packed before it is read, since reading may fold the write-ahead log into the store.
    with zipfile.ZipFile(stored_runs.RUNS / f"{name}.zip", "w", zipfile.ZIP_LZMA) as archive:
        for file in sorted(Path("out").iterdir()):
            archive.write(file, file.name)
    read = stored_runs.contents(Path("out"))
    fields = {}
    for design in ("start", "best"):
        if read[design]["verified"]:
            em.export("out", "field.vtu", design=design)
            fields[design] = stored_runs.field_summary(Path("field.vtu"))
    recorded = {"study": study, "budget": starts[-1][0], "fields": fields, "run": read}
    write_json(stored_runs.RUNS / f"{name}.json", recorded)


def start(study: str, budget: str, last: str) -> None:
    """Run a study in this process, and die without any cleaning up after evaluation `last`."""

    def progress(counted: int, *_: object) -> None:
        if counted == int(last) > 0:
            signal.raise_signal(signal.SIGKILL)

    em.run = partial(em.run, progress=progress, workers=2)
    if study.endswith(".py"):
        sys.argv = [study, "out", budget]
        runpy.run_path(str(Path(study).resolve()), run_name="__main__")
    else:
        em.run(study, "out", budget=int(budget), figures=False)


def write_json(file: Path, data: dict[str, Any]) -> None:
    """With a line for each entry of each table, and for each record in a list."""

    def text(value: Any, depth: int) -> str:
        indent = "\n" + " " * (depth + 1)
        if isinstance(value, dict) and value and depth < 2:
            items = [f"{json.dumps(key)}: {text(item, depth + 1)}" for key, item in value.items()]
            return "{" + indent + f",{indent}".join(items) + indent[:-1] + "}"
        if isinstance(value, list) and len(json.dumps(value)) > 400:
            return "[" + indent + f",{indent}".join(map(json.dumps, value)) + indent[:-1] + "]"
        return json.dumps(value, ensure_ascii=False)

    file.write_text(text(data, 0) + "\n", "utf-8")


def main(folder: str, *parts: str) -> None:
    release = Path(folder).resolve()
    if not Path(em.__file__).is_relative_to(release):
        sys.exit(f"emdesign was imported from {em.__file__}; put {release} in PYTHONPATH")
    for part in parts or ("interface", *RUNS):
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            record_interface(release) if part == "interface" else record_run(part)


if __name__ == "__main__":
    start(*sys.argv[2:]) if sys.argv[1] == "--start" else main(*sys.argv[1:])
