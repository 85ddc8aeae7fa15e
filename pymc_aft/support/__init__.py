"""What every layer may use: checks of arguments, messages, versions, memory and threads."""
