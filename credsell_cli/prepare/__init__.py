"""From an insurer's files to a panel."""
