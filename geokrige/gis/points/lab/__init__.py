"""Results as laboratories report them, with non-detects and other qualifiers."""
