"""What a user describes: shapes, materials, coils and boundaries.

Inside the package a point of the plane is a complex number, x + iy or r + iz.
"""
