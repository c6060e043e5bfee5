"""Models drawn at random from the whole language, each with values that it must give.

    PYTHONPATH=tests python -m random_models FIRST LAST

judges the seeds from FIRST up to LAST, on trajectories. With `exact` after them, it judges the
exact methods, which refuse what they cannot solve.
"""
