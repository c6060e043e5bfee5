"""The figures and claims of Casert and Whitelam, Nature Communications 15, 9128 (2024)."""
