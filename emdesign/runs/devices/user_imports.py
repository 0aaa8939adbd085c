"""Importing the user's modules from their text, without reading or writing cached bytecode.

Cached bytecode can be outdated after a quick edit, and a worker must see the modules as they were
when the run began. `from_text` therefore puts a finder on `sys.meta_path`, and removes it when its
block ends.
"""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

_Test = Callable[[Path], bool]


class _Loader(SourceFileLoader):
    text: bytes | None = None

    def get_code(self, fullname: str) -> CodeType:
        text = self.get_data(self.path) if self.text is None else self.text
        return compile(text, self.path, "exec", dont_inherit=True)


class _Finder:
    def __init__(self, is_users: _Test, texts: Mapping[Path, bytes]) -> None:
        self._is_users, self._texts = is_users, texts

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        others = (f for f in sys.meta_path if hasattr(f, "find_spec") and type(f) is not _Finder)
        spec = next(filter(None, (other.find_spec(name, path, target) for other in others)), None)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            file = Path(spec.origin).absolute()
            if self._is_users(file):
                spec.loader = loader = _Loader(name, spec.origin)
                finders = (each for each in sys.meta_path if isinstance(each, _Finder))
                loader.text = next((f._texts[file] for f in finders if file in f._texts), None)
        return spec


@contextmanager
def from_text(is_users: _Test, texts: Mapping[Path, bytes]) -> Iterator[None]:
    """Within the block, compile each user's module from its entry in `texts`, or else its file."""
    sys.meta_path.insert(0, finder := _Finder(is_users, texts))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
