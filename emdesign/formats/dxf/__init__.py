"""DXF drawings, read as sections and written from designs through ezdxf."""
