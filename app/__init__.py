"""The creditloss service. Its Python modules are internal; HTTP is the public surface."""
