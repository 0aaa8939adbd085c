"""Loading a user's device, and detecting when it or its files have changed."""
