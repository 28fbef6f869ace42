"""The experiments behind every figure in the manual. `__main__.EXPERIMENTS` says where each one is.

The folders group them by purpose, and the modules beside the folders are those that several groups share.
"""
