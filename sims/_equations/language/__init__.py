"""From a config's keys to parse trees, with every name checked."""
