"""The folders from which the tests read."""

import os
from pathlib import Path

TESTS = Path(__file__).parent
ROOT = TESTS.parent
INPUTS = TESTS / "inputs"
# Other people's FEMM models, drawings and B-H tables cannot be distributed with the project. The
# tests that read them are skipped unless this variable names a folder with femm/, dxf/ and bh/.
PUBLIC_DATA = Path(os.environ.get("EMDESIGN_PUBLIC_DATA", TESTS / "public-data"))
