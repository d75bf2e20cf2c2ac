"""The pseudodeductible model of Braun, Fader, Bradlow and Kunreuther (2006).

Losses arrive at a household's own rate, and it files those that reach its own threshold.
Throughout this package money is counted in typical deductibles, so that nothing depends on
the currency, and rates are per year.
"""
