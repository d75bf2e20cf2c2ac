"""One module per subcommand: options in, one call to a job, show the result."""
