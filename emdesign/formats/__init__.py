"""Readers and writers of other programs' files, with a package for each family of formats."""
