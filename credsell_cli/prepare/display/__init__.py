"""The summaries of the commands that prepare a panel."""
