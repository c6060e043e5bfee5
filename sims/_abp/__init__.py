"""Active Brownian particles in a harmonic trap: `single` for one, and `crowd` for many.

Nothing is imported here, since a crowd should not wait for the exact solver's SciPy.
"""
