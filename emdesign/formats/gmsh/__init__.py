"""The files of gmsh and of CAD programs, read as sections and written from designs."""
