"""What every stage stands on: its shapes and stored form, electrode names, files, and the one error."""
