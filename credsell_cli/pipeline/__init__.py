"""`run`: from policies and claims to a call list, by calling the other commands in order."""
