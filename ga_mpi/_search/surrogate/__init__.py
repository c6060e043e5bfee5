"""The search for costly measurements, by Gaussian processes. It begins in `rounds`."""
