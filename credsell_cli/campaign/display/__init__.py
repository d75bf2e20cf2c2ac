"""What the campaign commands say and draw."""
