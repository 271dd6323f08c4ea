"""The experiment file: its schema, its reader, and the study that it resolves to."""
