"""One coordinate or some flips, solved through their master equation."""
