"""The built-in devices. Each module defines a function of its own name, using the public API."""
