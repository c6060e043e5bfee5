def verdict_on(report, kind, expected, at_least):
    """One of right, warned and wrong, with the kind of model and the details."""
    assert expected
    misses = []
    for name, right in [*expected.items(), *at_least.items()]:
        mean, error = report["observables"][name].values()
        miss = right - mean if name in at_least else abs(right - mean)
        if not miss <= max(4 * error, 0.01 * abs(right)) + 1e-3:  # the last for the reference
            misses.append(f"{name} is {mean:.4f} ± {error:.4f} and not {right:.4f}")
    details = "; ".join([*misses, *report["warnings"]])
    return "warned" if report["warnings"] else "wrong" if misses else "right", kind, details
