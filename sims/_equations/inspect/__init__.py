"""A look at the equations in NumPy: where they start and go, and which step they need."""
