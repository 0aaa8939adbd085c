"""Populations of designs, and the selection and variation operators that act on them."""
