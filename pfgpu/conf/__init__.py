"""The commands' default configs."""
