"""The paper's method: a genetic algorithm on a neural network. It begins in `evolution`."""
