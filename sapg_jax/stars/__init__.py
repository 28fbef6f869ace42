"""The model of a sky: points at sub-pixel positions, plus extended light, plus a background.

How many points there are is itself unknown, so this is NumPy and not compiled code. A plane is a 2-D array with NaN
where it has no data, and a position is (row, column).
"""
