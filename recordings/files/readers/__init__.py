"""One reader for each family of formats. Each turns a `Target` into an `Opened` file."""
