"""Our own files, and exports."""
