"""Text to IR: parsing, names, units and components, with their diagnostics."""
