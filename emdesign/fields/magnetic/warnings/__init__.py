"""Checks that warn where a magnetic result may mislead."""
