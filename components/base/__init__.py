"""The base classes of components, for Builder and for Coder, and their help pages."""
