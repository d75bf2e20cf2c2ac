"""What `addon-sse` says and draws."""
