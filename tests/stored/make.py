"""Store a run in today's format, which every later version must open whole.

Run it once for each new format, and never change the folder of a format that has been released.
"""

import json
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import emdesign as em
from emdesign.runs.storage.database import FORMAT_VERSION

HERE = Path(__file__).parent
FOLDER = HERE / f"format-{FORMAT_VERSION}"


def stop(counted: int, *_: object) -> None:
    if counted == 3:
        raise KeyboardInterrupt


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    with suppress(KeyboardInterrupt):
        em.run(HERE / "wire.toml", FOLDER, figures=False, progress=stop)
    em.run(HERE / "wire.toml", FOLDER, figures=False)
    with closing(sqlite3.connect(FOLDER / "run.sqlite", isolation_level=None)) as store:
        for key, text in store.execute("SELECT * FROM study").fetchall():
            elsewhere = text.replace(json.dumps(HERE.resolve().as_posix())[1:-1], "/elsewhere")
            store.execute("UPDATE study SET value = ? WHERE key = ?", (elsewhere, key))
        store.execute("VACUUM")


if __name__ == "__main__":
    main()
