"""The steps of `addon_sse`."""
