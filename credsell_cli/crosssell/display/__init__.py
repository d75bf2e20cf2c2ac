"""What the cross-selling commands say and draw."""
