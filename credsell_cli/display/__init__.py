"""What people see: terminal summaries, progress bars and HTML reports."""
