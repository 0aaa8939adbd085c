"""Warnings about settings of a model that were replaced before any solve had used them.

A second call of `apply_field` replaces the first field, although a user may expect the two to add
up. A sweep makes the same calls on purpose, but it solves the model between them.
"""


class ReplacedSettings:
    """A record of the settings that no solve has used yet, and of those that were lost."""

    def __init__(self) -> None:
        self._unused: set[str] = set()
        self._warnings: dict[str, str] = {}

    def record(self, setting: str, warning: str | None) -> None:
        """Record that a setting has a new value.

        Args:
            setting: The name of the setting.
            warning: The warning to give if no solve has used the old value, or None if the old
                value was the default.
        """
        if setting not in self._unused:
            self._warnings.pop(setting, None)
        elif warning is not None:
            self._warnings[setting] = warning
        self._unused.add(setting)

    def mark_used(self) -> tuple[str, ...]:
        """Record that the present values have been used, and return the warnings about them."""
        self._unused.clear()
        return tuple(self._warnings.values())
