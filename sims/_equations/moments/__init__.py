"""Linear equations, solved through their first two moments."""
