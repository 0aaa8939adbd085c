"""Fail unless the installed emdesign holds every source and study file of the given checkout."""

import sys
from pathlib import Path

import emdesign

checkout, installed = Path(sys.argv[1]), Path(emdesign.__file__).parent
if installed.is_relative_to(checkout):
    sys.exit(f"emdesign was imported from the checkout, {installed}")
homes = {
    "emdesign": "",
    "geometries": "geometries",
    "optimizers": "optimizers",
    "studies": "studies",
}
missing = [
    str(file)
    for folder, home in homes.items()
    for file in (checkout / folder).rglob("*")
    if file.suffix in (".py", ".toml", ".typed")
    and not (installed / home / file.relative_to(checkout / folder)).is_file()
]
if missing:
    sys.exit(f"not installed: {', '.join(missing)}")
