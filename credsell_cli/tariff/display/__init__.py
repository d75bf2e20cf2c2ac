"""What the tariff commands say and draw."""
