"""Every option, declared once. Keywords, flags, manifests, stamps and help all come from here.

A group of options is a `TypedDict`, so that editors and type checkers see its keywords. Nothing
here imports a numerical library, so that `--help` is quick.
"""
