"""From a cube to arrays, with NumPy alone."""
