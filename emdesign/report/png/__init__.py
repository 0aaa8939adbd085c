"""A run's PNG figures, drawn with NumPy and Pillow.

Loading matplotlib and laying out its figures would take a large part of a short run.
"""
