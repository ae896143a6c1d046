"""What the commands that search share of their input: flags, space files, earlier searches."""
