"""The public functions.

`remote` is a URL, with or without `gitwal::`, a path, or a git remote's name. `key_file` wins over the settings.
"""
