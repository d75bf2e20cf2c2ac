"""The no-claims add-on of Donnelly, Englund, Nielsen and Tanggaard (2012).

Money is in units of one mean claim, so a premium is an expected number of claims. Arrays hold
one value per customer of a period unless their docstring says otherwise.
"""
