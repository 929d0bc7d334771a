"""The `swpa` command."""
