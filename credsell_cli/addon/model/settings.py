from credsell_cli.addon.options import AddonSettings

Settings = AddonSettings  # until inputs.py follows
