"""`git-lfs-gitwal`, the transfer agent, and the settings that lead git-lfs to it.

The agent starts at `main`. The remote helper calls `setup` on any contact, and `pre_push` before a push.
"""
