"""The steps of `select_prospects`: value the prospects, order them, cut the list, add it up."""
