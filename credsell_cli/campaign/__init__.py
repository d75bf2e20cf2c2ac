"""Campaigns: `select` turns scores into a call list, with its profit and its risk."""
