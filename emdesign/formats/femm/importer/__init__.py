"""The conversion of a FEMM document into a layout that can be meshed and solved."""
