"""Figures and tables from runs. Its interface is the command line: `python -m analysis`."""
