"""The `surfrec` command. Only this package prints or exits."""
