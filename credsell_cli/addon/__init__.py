"""The no-claims add-on: `addon-sse`."""
