"""Binomial bounds for the rates that a small Monte Carlo study finds."""

from scipy.stats import binom


def highest(rate, repetitions):
    """The share that a true ``rate`` exceeds at most once in a thousand studies."""
    return binom.isf(0.001, repetitions, rate) / repetitions


def lowest(rate, repetitions):
    """The share that it falls short of as seldom."""
    return binom.ppf(0.001, repetitions, rate) / repetitions
