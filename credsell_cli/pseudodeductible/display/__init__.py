"""What the pseudodeductible commands say and draw."""
