"""Whether stated 95% intervals hold the truth as often as they should."""

from scipy import stats

Z95 = stats.norm.ppf(0.975)
# The chance that an assertion fails on fresh seeds though the intervals are right.
FALSE_ALARM = 1e-3


def holds(figure, truth):
    return figure.low - 1e-12 <= truth <= figure.high + 1e-12


def assert_covers(held, name="", *, among=1):
    """`held` is from independent runs. `among` such lists share the chance of a false alarm."""
    least = stats.binom.ppf(FALSE_ALARM / among, len(held), 0.95)
    assert least > len(held) / 2, f"{len(held)} runs of {name} are too few to show anything"
    assert sum(held) >= least, f"{name} held in {sum(held)} of {len(held)} runs"


def assert_figures_cover(runs, truths):
    """Every run must give every figure in `truths`. One that is withheld raises KeyError."""
    for name, truth in truths.items():
        assert_covers([holds(run[name], truth) for run in runs], name, among=len(truths))
