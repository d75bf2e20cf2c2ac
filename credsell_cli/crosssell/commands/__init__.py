"""The cross-selling commands: options in, one call to a job, show the result."""
