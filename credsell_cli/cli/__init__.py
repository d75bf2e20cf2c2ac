"""What all commands share: option groups, `--config`, help, and a run's outputs."""
