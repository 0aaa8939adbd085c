"""The built-in devices. Each module holds one function of its own name, on the public API alone."""
