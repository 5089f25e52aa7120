"""The least number of pairs that meets an error, in few fits."""

from .methods import Fit, Method

_ROUNDING = 1e-14  # an error that no further pair lowers


def smallest(method: Method, max_error: float, most: int) -> Fit:
    """Return the fit of the least k ≤ `most` that meets it, or of one more, or the best.

    No k can whose floor is above it. Beyond that, the error is a slowly changing multiple
    of the floor, which tells what to try next.
    """

    def first(level: float) -> int:
        # From below, as a small floor takes a dearer factorisation.
        return next((k for k in range(1, most) if method.floor(k) <= level), most)

    failed, fits = first(max(max_error, _ROUNDING)) - 1, {}
    passed, k = most + 3, min(failed + 2, most)
    while passed - failed > 2 and failed < most:
        fits[k] = fit = method.fit(k)
        if fit.error <= max_error:
            passed = k
        elif fit.error <= _ROUNDING:
            break
        else:
            failed = k
        guess = first(max_error * fit.lower_bound / (fit.error or 1))
        if len(fits) > 2 or fit.error > 3 * fit.lower_bound:  # the floor is no guide
            guess = (failed + passed) // 2 if passed <= most else 2 * failed
        k = min(max(guess, failed + 2), max(passed - 2, failed + 1), most)
    return fits.get(passed) or min(fits.values(), key=lambda fit: fit.error)
