"""From users' arguments to checked objects. Nothing below this folder checks them again.

`problem` makes the `Problem`, `loads` the `Loads`, and `parameters` the `Settings`.
"""
