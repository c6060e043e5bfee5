"""An evolution strategy, for crowds whose trajectories give no gradients, and for patterns."""
