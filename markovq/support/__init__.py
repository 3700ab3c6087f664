"""What every layer needs and none owns: errors, files, memory, compiling, validation."""
