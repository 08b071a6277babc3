"""What all components share: their base classes in Builder and in Coder, and their help pages."""
