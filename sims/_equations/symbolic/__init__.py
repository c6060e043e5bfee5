"""From parse trees to equations of motion and lines of code, by SymPy.

Only `system` is imported for equations that the cache has seen.
"""
