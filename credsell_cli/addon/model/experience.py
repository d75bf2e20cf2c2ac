from credsell_cli.addon.model.book import Experience as Experience  # until inputs.py follows
