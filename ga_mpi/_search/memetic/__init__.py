"""The default search: a genetic algorithm whose members also follow gradients.

`generations` holds what the `exact` and the `noisy` search share.
"""
